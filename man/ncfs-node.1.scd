ncfs-node(1)

# NAME

ncfs-node - serve a directory as a backend of an ncfs pool

# SYNOPSIS

*ncfs-node* *--dir* _DIR_ *--listen* _HOST_:_PORT_ *--key* _FILE_ [_OPTION_...]

# DESCRIPTION

*ncfs-node* keeps one backend's shards in _DIR_, for a pool that names it as
*ncfs://*_HOST_:_PORT_. It also codes: during a repair it checks its blocks and
sends their sums to other nodes, and in the layouts *lrc:7,3* and *lrc:15,4* it
makes its shard from those of two others. For that, nodes must reach each other
at the addresses in the pool file.

Every connection is TLS 1.3 with the pool's key. Whoever holds the key can read
and erase all that the node stores. The files in _DIR_ are encrypted only if the
pool was created with *--encrypt*; the node never gets the key to that.

One host writes to a node at a time. Another takes over once the first has
ended, or has been silent for the lease. The first is then refused for good,
also after the node restarts.

No second node or mount can use _DIR_ meanwhile. Once the pool has been mounted,
that holds for other hosts too, if _DIR_ is on NFS or SMB with locking.

The node raises its soft limit of open files to the hard one. If it runs out all
the same, requests wait for a descriptor, and then fail with that reason.

The node prints its address on standard output once it listens, and stays in
the foreground. SIGTERM or SIGINT stops it. Killing it loses nothing that it
has acknowledged.

# OPTIONS

*--dir* _DIR_
	The directory to serve. If only its parent exists, it is made when the node
	joins a pool.

*--listen* _HOST_:_PORT_
	A host name, an IPv4 address, or an IPv6 address in brackets. *0.0.0.0* is
	every IPv4 address, and *[::]* by default every address of both kinds. Port
	0 takes a free one.

*--key* _FILE_
	The pool's key, from *ncfs keygen*.

*--lease* _TIME_
	How long a silent writer keeps others out, from *500ms* to *1h*. The default
	is *10s*.

*--connections* _N_
	The most that are served at once, from 16 to 16384. The default is 1024.
	Connections that have not proved the key do not count.

*--help*, *--version*
	Print that and exit.

# FILES

_DIR_/.ncfs-writer
	The last writer. The rest of _DIR_ is the same as a directory backend's.

# EXIT STATUS

0 after a signal to stop, 1 if the node could not start, and 2 for wrong usage
or a file that is no key.

# EXAMPLES

```
ncfs keygen tank.key    # once; copy it to every machine
ncfs-node --dir /srv/tank --listen '[::]:7000' --key tank.key
```

# SEE ALSO

*ncfs*(1), *ncfs-repair*(1), *ncfs-bench*(1), *ncfs.conf*(5)
