ncfs-repair(1)

# NAME

ncfs-repair - replace a pool's lost backends and restore its redundancy

# SYNOPSIS

*ncfs-repair* _POOL_ [*--replace* _OLD_ _NEW_]... [_OPTION_...]++
*ncfs repair* _POOL_ ...

# DESCRIPTION

Rebuilds whatever is missing or damaged in the pool that the file _POOL_
describes, or that is mounted there, and returns when that is done. With no *--replace* it heals the
backends that are present, and finishes any replacement, removal or conversion
that was interrupted. It reads only what the layout needs for the rebuild; to
look for damage that no read has met, use *ncfs scrub*.

The pool may be mounted and in use. Segments with the least redundancy left go
first, then those that are read the most. A read of a segment that is still
waiting is answered at once, and moves it to the front.

It may be interrupted or killed at any moment. The same command then goes on from
where it was. On a mounted pool the mount carries on by itself, with no limit.

Bytes done, rate and time left show as a bar on a terminal, as an occasional line
elsewhere, and in *ncfs status*.

# OPTIONS

*--replace* _OLD_ _NEW_
	Rebuilds the backend _OLD_ on _NEW_, and updates the pool file. _OLD_ is
	named as it was given to *ncfs create*, or as *ncfs status* shows it. _NEW_ is
	empty, or a directory that can be made; it may be the same path. An _OLD_ that
	still works stays in use until _NEW_ is complete, and is then emptied. Replace
	several backends in one command, so that the others are read only once.

	A _NEW_ that is too small is refused. *ncfs replace* _POOL_ *--cancel* calls the
	replacement off. If the pool has two histories, that of each _OLD_ is given up.

*--cancel*
	Ends the repair command that is running on the pool, as an interruption would.

*--order* *hot*|*sequential*|*hottest*
	The default, *hot*, takes segments as they lie, but first those whose readers
	gain more than the seeks cost. *sequential* never does that. *hottest* goes by
	heat alone, even with no readers.

*--topology* *star*|*tandem*
	On nodes: all helpers send to one place, which is the default; or each adds
	its part and passes the sum along a line.

*--limit* _RATE_
	Writes at most _RATE_ bytes a second, such as *50M*.

*--dry-run*
	Changes nothing, and shows what each backend would send. For a pool made
	with *--costs* it shows each block and its cost.

*--key* _FILE_
	The key of a _NEW_ that is the pool's first node.

*--passphrase-file* _FILE_
	For an encrypted pool that is not mounted: see *ncfs*(1).

*--degraded*
	Writes even if the pool has half of its backends or fewer, counting the new
	ones. See the mount option *degraded* in *ncfs*(1).

*--json*
	Prints the result as JSON.

*-h*, *--help*, *--version*
	Show the usage, or the version.

# JSON

*segments*, *seconds*
	How many were rebuilt, and in what time.

*bytes_read*, *bytes_written*
	Sent by the survivors, and written to the replacements.

*metadata_bytes_read*, *metadata_bytes_written*
	Likewise for labels, journal and checkpoint, which are not counted above.

*helpers*
	For each backend that sent something, its *address* and *bytes*.

*segments_lost*, *segments_failed*, *segments_stranded*
	Those that cannot be decoded whole; whose target was full or failed; and
	that wait for a backend to be replaced.

*state*, *tolerates*, *mountpoint*
	The pool's, afterwards, as in *ncfs*(1).

*dry_run*, *cost*, *transfers*
	With *--dry-run*: true; and for a pool with costs, their sum and a list of
	*address*, *node*, *block*, *bytes* and *cost*. Nodes and blocks count from 0.

# EXIT STATUS

*0*
	Done. A backend that is down and was not replaced gets a warning.

*1*
	Failed or interrupted. If data is lost, all the rest was rebuilt.

*2*
	Wrong usage or malformed input.

# EXAMPLES

A new disk is mounted where the dead one was:

```
ncfs-repair tank.conf --replace /srv/d3 /srv/d3
```

Two backends move, slowly enough for the pool's users:

```
ncfs-repair tank.conf --limit 50M \\
        --replace /srv/d1 /srv/d7 --replace /srv/d2 /srv/d8
```

# SEE ALSO

*ncfs*(1), *ncfs.conf*(5)
