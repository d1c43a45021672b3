ncfs(1)

# NAME

ncfs - create, mount and look after a pool that outlives its disks

# SYNOPSIS

*ncfs create* _POOL_ *--layout* _LAYOUT_ [_OPTION_...] _BACKEND_...++
*ncfs mount* _POOL_ _MOUNTPOINT_ [*-f*] [*-o* _OPTION_,...]++
*ncfs umount* _MOUNTPOINT_ [*--force*]++
*ncfs list* [*--json*]++
*ncfs status* [_POOL_] [*--json* | *--prometheus* | *--watch*]++
*ncfs iostat* _POOL_ [_SECONDS_ [_COUNT_]] [*--json*]++
*ncfs history* _POOL_ [*--json*]++
*ncfs snapshot create* _POOL_ [_NAME_] [_OPTION_...]++
*ncfs snapshot list* _POOL_ [*--json*]++
*ncfs snapshot delete* _POOL_ _NAME_... [*--degraded*]++
*ncfs snapshot rollback* _POOL_ _NAME_ [_OPTION_...]++
*ncfs snapshot diff* _POOL_ _OLD_ [_NEW_] [*--json*]++
*ncfs scrub* _POOL_ [_OPTION_...]++
*ncfs repair* _POOL_ [_OPTION_...]++
*ncfs replace* _POOL_ _OLD_ _NEW_ [_OPTION_...]++
*ncfs replace* _POOL_ [_OLD_] *--cancel*++
*ncfs add* _POOL_ [*--spare*] [_OPTION_...] _BACKEND_...++
*ncfs remove* _POOL_ [_OPTION_...] _BACKEND_++
*ncfs convert* _POOL_ [*--layout* _LAYOUT_] [*--compress* _HOW_] [_OPTION_...]++
*ncfs retier* _POOL_ [*--json*]++
*ncfs where* _FILE_ [*--json*]++
*ncfs get* _POOL_ [_KEY_] [_OPTION_...]++
*ncfs set* _POOL_ _KEY_*=*_VALUE_... [_OPTION_...]++
*ncfs import* _POOL_ [_OPTION_...] _BACKEND_...++
*ncfs import* [_POOL_] *--scan* _DIR_... [*--id* _ID_]++
*ncfs destroy* _POOL_ *--yes* [*--json*]++
*ncfs passphrase* _POOL_ [*--passphrase-file* _OLD_] [*--new-passphrase-file* _NEW_]++
*ncfs keygen* _FILE_++
*ncfs help* [_COMMAND_]

# DESCRIPTION

A pool is a file system whose data and metadata are coded across several
backends, so that it survives the loss of some of them.

_POOL_ is the path of the pool file, which names the backends and may be edited:
see *ncfs.conf*(5). The mount point of a mounted pool does as well.
A _BACKEND_ is a directory, *ncfs://*_HOST_*:*_PORT_ for an
*ncfs-node*(1), or *s3://*_BUCKET_*/*_PREFIX_. A new backend must be empty; a
directory is made if its parent exists. A pool has up to 48 backends.

The commands from *status* to *set* work alike on a pool that is mounted and on one
that is not. A mount takes them from its owner and from root, in its own network
namespace, and runs them with its own environment. Those from *scrub* to *convert*
run one at a time, and return when their work is complete. They may be
interrupted or killed at any moment: run the same command again to go on. A mount
carries on moving data by itself.

A mount that version 0.1 still serves refuses *history*, *snapshot*, *--cancel* and the dry runs
of *add*, *remove* and *convert*, has no map and counts no calls, until it is mounted
again.

Sizes take a unit, as in *64K*, *4M* or *2GiB*; each is a power of 1024. Results
go to standard output. Messages and progress go to standard error.

# COMMANDS

*create*
	Labels the backends and writes the pool file. It checks everything first,
	and leaves nothing behind if it fails. It warns if the layout has no
	redundancy, or if backends share a device. *--hot-layout* _LAYOUT_,
	*--hot-share* _PERCENT_ and *--compress* _HOW_ become those settings of
	*ncfs.conf*(5).

*mount*
	Returns once the mount serves requests. A degraded pool mounts with a
	warning. The mount heals what reads find damaged, catches up backends that
	return, takes spares, logs to syslog, and runs the pool file's command when
	the pool's state changes. SIGINT, SIGTERM and SIGHUP unmount it cleanly. A
	dead mount at _MOUNTPOINT_ is cleared first.

*umount*
	Returns once everything is durable and the pool is free, and fails if that
	could not be done. It also clears a mount whose process has died. Plain
	*umount*(8) waits likewise, through the helper _/sbin/umount.fuse.ncfs_.
	*fusermount3 -u* loses nothing either, but may return sooner; the next
	command then waits for the pool.

*list*
	Shows each pool that is mounted on this host, with its state and space. One
	whose process has died, or is another user's, has the state *unknown*.

*status*
	Shows the pool's state, its space, each backend with its read, write and
	checksum errors since the pool was opened, the last scrub, any rebuild, and
	the command to run next. On a pool that is not mounted it writes nothing to
	the backends, and looks there for missing shards: for all in a pool of up to
	4096 segments, and in a larger one only if one of a sample is missing. With no _POOL_ it shows every mounted one, and exits with the
	highest status that one of them would give.

*iostat*
	Shows each backend's reads and writes a second, their bytes, their mean
	latency, and the calls in its queue. Latency includes the wait in that queue,
	and for a write the sync. The first report covers the time since the pool was
	opened; with _SECONDS_ more follow, up to _COUNT_ in all. A backend is marked
	*slow* if its reads or its writes take 10 ms or more, and over four times as
	long as those of most others. Sums that nodes pass to each other are not counted.

*history*
	Shows, oldest first, the commands that changed or scrubbed the pool and how
	they ended, the backends that failed or returned, the spares taken, and the
	mount's own repairs. The pool itself keeps the last 64 KiB of these. While
	it cannot be written, or has only the room that deleting needs, new events wait
	in memory, and are lost if that lasts until it is closed.

*snapshot create*
	Keeps all files as they are, read-only, and prints the snapshot's name: by
	default the time in UTC. It holds every write that had returned, and is
	durable when the command returns. It is read at
	_MOUNTPOINT_*/.ncfs/snapshot/*_NAME_; *.ncfs* is not listed. A name is up to
	255 bytes of UTF-8, with no slash, no control character and no hyphen in
	front. A pool has up to 10,000 snapshots. From the first on, version 0.1
	refuses it. For regular ones, see *keep-snapshots* in *ncfs.conf*(5).

*snapshot list*
	Shows when each was taken, and the data that deleting it alone would free.

*snapshot delete*
	Deletes none if a name is wrong. It works on a full pool. A mount frees the
	room in the background, and a write that needs it waits.

*snapshot rollback*
	Makes the files of an unmounted pool what they are in the snapshot, all or
	none. It keeps every snapshot, and first takes *before-rollback-*_TIME_, to
	which a rollback undoes it.

*snapshot diff*
	Lists the paths that were added, removed, renamed or modified between _OLD_
	and _NEW_, or the live files. A file is modified if its data, modification
	time, mode, owner, flags or attributes are, or if another has taken its name;
	a directory is not by its entries or its time.

*scrub*
	Reads and checks every copy of everything, heals what is bad, and lists
	the files that cannot be read whole: under the mount point, or if there is
	none, from the pool's root. A file is listed for each snapshot that holds it.

*repair*
	The same as *ncfs-repair*(1).

*replace*
	The same as *repair --replace* _OLD_ _NEW_, with its options.

*add*
	Makes the backends part of the pool. A layout that spans all backends, such
	as *raid6*, widens, and its data is coded afresh. In one of fixed width, such
	as *rs:4+2*, only enough data moves for the new room to be usable.

*remove*
	Moves a backend's data to the others, rebuilding it if the backend is
	lost, then empties it and drops it from the pool file. It is refused, with
	the shortfall, if the rest cannot hold the data. Removing a replacement that
	is not yet complete calls it off, and the old backend stays. A spare is only
	dropped from the pool file.

*convert*
	Codes all data afresh in another layout. Meanwhile the pool survives at
	least the lower of the old and the new number of losses. It is refused if
	the data would not fit.

	It also gives the data the pool file's compression, which *--compress*
	*zstd*[*:*_LEVEL_] or *none* sets first. It takes compression off only with
	that flag, or with no *--layout*.

*retier*
	Makes at once the moves to the hot layout and back that a mount makes by and
	by. It needs every backend. With *--json* it prints the segments _promoted_,
	_demoted_ and _refused_ for lack of room, _bytes_read_, _bytes_written_ and
	_hot_bytes_.

*where*
	Shows how much of a file in a mounted pool is in each layout, and which
	backends hold shards of it. With *--json* it prints _layouts_, an object of
	bytes by name; _backends_; and _unsealed_bytes_, which count in the pool's
	layout but are not yet coded.

*get*
	Shows the settings of the pool file, and the defaults of those that it leaves
	out. With a _KEY_ it prints only the value, or a line for each.

*set*
	Changes lines of the pool file, all or none, and keeps its comments. _KEY_*=*
	takes a setting out. The *spare=* of one command become the whole list. A mount
	takes up at once the keys that *ncfs.conf*(5) names; for the others, *set* says
	that they need a remount.

*import*
	Writes a new pool file from the labels of the backends, which may be given
	in any order, at new addresses, and without those that are lost. The old
	file's settings come back too; its command is written as a comment. If some
	backends have moved, one that was not named but is still in its old place is
	left out, since the others may be a copy.

*destroy*
	Erases a pool for good, and removes its pool file and index. It refuses one
	that is mounted or in use, or has two histories. It touches only backends that have
	this pool's label and no other's, and on those only the objects that ncfs
	names; the directories stay. If a backend cannot be reached or written, the
	rest are erased, the pool file stays, and it exits with 1: run it again, as
	after an interruption. A directory with no label only gets a warning.

*passphrase*
	Changes the passphrase of an encrypted pool, mounted or not, by writing its
	labels. After an interruption the pool has either the old one or the new. The old
	one still opens old copies of the labels, as on a backend that is away.

*keygen*
	Writes a key for a pool and its nodes to share. It never overwrites.

# OPTIONS

*--layout* _LAYOUT_ (create, convert)
	See *LAYOUTS*.

*--block-size* _N_ (create, convert)
	The unit that the code combines: a multiple of 4K, up to 16M. The default
	is 64K.

*--segment-size* _N_ (create, convert)
	The unit of allocation and rebuild, from 16K to 64M. The default is 8M,
	or less on small backends.

*--costs* _FILE_ (create, convert)
	Places the blocks of an *fr* layout at the least repair cost. _FILE_ is a
	CSV with a row for each backend, in the pool's order, and a column for each
	block: see *ncfs-plan*(1).

*--header-rows* _N_, *--name-columns* _N_ (create, convert)
	With *--costs*: how many rows and columns come before the costs, where the
	file leaves that in doubt.

*--tolerate* _N_ (create, convert)
	With *--costs*: the placement survives _N_ losses, at a higher cost if need be.

*--key* _FILE_ (create, import, add, replace)
	The key that the pool's nodes hold. The pool file records its path.

*--encrypt* (create)
	Encrypts and authenticates all that the pool stores, on its backends and in its
	index. *A lost passphrase is lost data.* It cannot be turned on or off later.

*--passphrase-file* _FILE_ (all that open a pool)
	The passphrase is all of _FILE_ but its last line's end. Without the option it
	comes from the pool file's *passphrase-file*, then from a systemd credential (see
	*ENVIRONMENT*), and last from the terminal. A command on a mounted pool needs
	none, except *passphrase*. *status* never asks, and does without.

*--new-passphrase-file* _FILE_ (passphrase)
	Likewise for the new one; without it, the terminal is asked twice.

*--limit* _RATE_ (scrub, replace, add, remove, convert)
	At most _RATE_ bytes a second are checked, or written.

*--restart* (scrub)
	Starts from the beginning. Without it, a scrub goes on from one that was
	interrupted in the last week.

*--cancel* (scrub, repair)
	Ends that command where it is running, and fails if it is not. A mount goes on
	restoring redundancy by itself.

*--cancel* (replace)
	Calls off the replacement of _OLD_, or else all, whether or not a command is
	running: what has moved moves back, and the new backend is emptied and
	dropped. A backend that is being rebuilt at its own address has no way back.

*--spare* (add)
	Checks that the backends are empty, and lists them as spares in the pool file.

*--dry-run* (create, add, remove, convert)
	Makes the checks and changes nothing. It shows the layout, the losses that it
	survives, and estimates of the usable space and of the bytes to be written.

*--scan* (import)
	Looks for backends in each _DIR_ and up to three levels below, but not inside
	mounted pools. A node or a bucket among them is looked at as it is. If it finds
	several pools, it lists them and fails. With no _POOL_ it only lists.

*--id* _ID_ (import)
	With *--scan*: only the pool whose id starts with _ID_.

*--s3* _ADDRESS_ (get, set)
	The keys of *[s3]* are those for this bucket or prefix, and not those for all.

*--yes* (destroy)
	Without it, nothing is done.

*--watch* (status)
	Draws the pool until it is interrupted: its state, each backend's traffic, and
	a map of the segments by heat. *Hot* ones are read at least twice as much as
	the average, and *cold* ones never. A cell is *#* if its segments are whole, *.* if
	they wait for a repair or a conversion, *+* if some do, and *X* if data is lost.
	Without a terminal, the drawings follow each other as plain text.

*--interval* _SECONDS_, *--count* _N_ (status)
	With *--watch*: the time between drawings, by default 1; and how many.

*--degraded* (replace, add, remove, convert, passphrase)
	As the mount option *degraded*, for a pool that is not mounted.

*--json* (all but mount, umount, passphrase and keygen; create only with *--dry-run*)
	See *JSON*.

*--prometheus* (status)
	Prints metrics named *ncfs_pool_*\* and *ncfs_backend_*\*, each with its help.
	If the pool cannot be looked at, every *ncfs_pool_state* is 0. Alert rules
	for them are in _/usr/share/ncfs/ncfs.rules.yml_.

*-f*, *--foreground* (mount)
	Stays in the foreground, and logs to standard error as well.

*--force* (umount)
	Closes the pool cleanly even though files are open, or a bind mount or a
	container still has it; those then get errors. The pool file may stand for
	_MOUNTPOINT_, once that is unmounted.

*-o*, *--options* _OPTION_,... (mount)
	See *MOUNT OPTIONS*.

*-h*, *--help*, *--version*
	Show the usage of the program or of a command, or the version.

# MOUNT OPTIONS

*ro*
	Writes nothing to any backend.

*degraded*
	Allows writing with half of the backends or fewer; without it, such a pool
	is read-only. If the other half is ever written to apart from this one, the
	pool has two histories, and one of them must be given up. When the others
	return, it lets the few overrule them. It also goes on from a journal that
	ends in a bad frame, without waiting for the backends that may have it whole.

*allow_other*
	Lets other users in, subject to the files' permissions. For a user other
	than root it needs *user_allow_other* in _/etc/fuse.conf_.

*relatime*, *strictatime*, *nodiratime*
	Keep access times. By default reads never change them.

*syncfs*
	For root: has Linux 6.18 and later pass *syncfs*(2) on. The mount then shows
	as a loop device of the type *fuseblk.ncfs*.

*writeback*
	Lets the kernel gather small writes. They then reach the pool late and out of
	order, *fsync*(2) covers only its own file's, and a full pool is reported by
	*fsync* or *close*(2).

*suid*, *dev*, *noexec*, *nosymfollow*, *sync*, *dirsync*, their opposites,
*remount*, *debug* and the SELinux contexts are as in *mount*(8) and
*mount.fuse3*(8). The default is *nosuid,nodev*, in _/etc/fstab_ too.

In _/etc/fstab_, the type is *fuse.ncfs*:

```
/etc/ncfs/tank.conf  /srv/tank  fuse.ncfs  allow_other,nofail  0 0
```

# LAYOUTS

Names are case-blind. *create* prints how many losses the layout survives.

*raid5*, *raid6*
	One or two parities across all backends, of which there are at least 3 or 4.

*rs:*_K_*+*_M_
	Reed-Solomon on _K_+_M_ backends or more. It survives _M_ losses.

*mirror:*_R_, *raid1*, *raid0*
	_R_ copies; a copy on every backend; stripes with no redundancy.

*embr*, *embr:*_K_
	The exact minimum-bandwidth code, on 3 backends or more. Repair is copying.
	Any _K_ backends suffice, by default all but one.

*fr*, *fr:blocks=*_T_*,data=*_B_*,copies=*_R_
	Fractional repetition, on 3 or more: each block of a (_T_,_B_) code is stored
	_R_ times. Repair is copying.

*lrc:7,3*, *lrc:15,4*, *lrc:*_K_*+*_L_*+*_G_
	XOR simplex codes on 7 and 15 backends; and _K_ data blocks with _L_ local
	and _G_ global parities. Repair reads few backends.

*src:*_K_*+*_M_
	The simple regenerating code: two Reed-Solomon words and their XOR.

*fmsr*, *clay:*_K_*+*_M_
	Minimum-storage regenerating codes: functional, on 4 to 12 backends with two
	losses survived; and exact.

*raidz1*, *raidz2*, *raidz3*, *raid10*, *mirror*
	Other names for *raid5*, *raid6*, *rs:*_K_*+3* on all the backends that there are
	now, *mirror:2* and *raid1*.

# EVENTS

A mount logs to syslog, as the facility *daemon*, whenever the pool's state
changes, another backend goes down, or writing stops. A backend that vanishes
from an idle pool is noticed within a minute, with no read that would wake a
disk. The pool file's *on-change* command then runs, and also when a pool that is
not healthy is mounted. Such commands run in order, and each is killed after a
minute. Their environment has:

*NCFS_STATE*, *NCFS_PREVIOUS_STATE*, *NCFS_TOLERATES*, *NCFS_LAYOUT*
	As in *JSON*.

*NCFS_POOL*, *NCFS_POOL_ID*, *NCFS_MOUNTPOINT*
	The pool file, the pool's id and where it is mounted.

*NCFS_READ_ONLY*
	1 or 0.

*NCFS_BACKENDS_DOWN*, *NCFS_BACKEND_DOWN_0*...
	How many backends are down, and the address of each.

A spare is not taken while the pool is read-only or has lost data, nor for the
troubles *server*, *denied*, *host* and *held*.

# JSON

Sizes are in bytes and times in seconds since 1970. Where a path is not UTF-8,
each bad byte shows as U+FFFD, and a field of the same name with *\_hex* added
holds the exact bytes.

## status

With no _POOL_, *pools* is a list of these.

*state*
	*healthy*; *degraded* or *rebuilding*, when all data is readable, but
	redundancy is reduced or writes fail; or *failed*, when reads do.

*tolerates*, *layout_tolerance*
	The further losses that all data survives now, and those that the layout is
	made for.

*pool*, *id*, *layout*, *width*, *block_size*, *segment_size*
	What the pool is. If too little is left to open it, *layout* is null and
	most other fields are absent.

*features*
	Those in use that version 0.1 does not have: *snapshots*, *clones*,
	*compression*, *encryption*.

*encrypted*, *locked*
	Whether the pool is; and whether it was looked at without its passphrase. *space*
	and *segments* are then as of the last unmount, *tolerates* is the least that it
	can be, and what only the records tell is 0 or null.

*compress*, *compression_ratio*
	That setting; and the size of the stored data over the room that it takes
	before redundancy, which is 1 with none compressed.

*hot_layout*, *hot_share*, *hot_bytes*, *hot_layout_unfit*
	The hot layout or null, the fraction of the data that may have it, and the
	data that does; and why one that the pool file names is not in use, or null.

*mountpoint*, *read_only*, *reason*
	Where it is mounted, or null; and why it cannot be written or opened.

*full*, *index_failed*, *needs_mounting*
	Whether a write may fail for lack of room; whether the index has failed; and
	whether a new mount would let it be written again.

*space*
	*total_bytes*, *used_bytes* and *free_bytes* of users' data once compressed,
	and the *saved_bytes* that this gains.

*segments*, *metadata_damaged*
	The counts *total*, *damaged*, *lost* and *outdated* (in an earlier layout);
	and whether a copy of the metadata is missing.

*backends*
	For each: *address*; *state*, which is *online*, *missing* or
	*failed* (by a fault of its own); *cause*, in words, and *trouble*, both null if
	it is online; *id*; *leaving* and *replaced_by*;
	*total_bytes* and *free_bytes* of its disk; *shard_bytes* that it should hold,
	and *absent_bytes* of those; and since the pool was opened, *bytes_read*,
	*bytes_written*, *read_errors*, *write_errors* and *checksum_errors*, the
	number of *reads* and *writes*, and the *read_seconds* and *write_seconds* that
	they took; and the calls now in its *queue*.

	The *trouble* is *absent*, *errors*, *read-only*, *apart* (another history),
	*slow*, *server* (it answers, but does not serve), *denied* (rights or keys),
	*host* (a limit of this one) or *held* (by another process).

*spares*, *strays*
	Each *address* that the pool file lists as a spare; or as a backend,
	although it is not in the pool.

*rebuild*, *scrub*
	Null, or the work under way: *segments_done*, *segments_total*, *bytes_done*,
	*bytes_per_second*, *seconds_left*, and for a rebuild *bytes_total*.

*last_scrub*
	Null, or *started*, *finished*, *outcome* (a state), *bytes_checked*,
	*blocks_healed* and the number of *files_lost*.

*bytes_accepted*, *bytes_cleaned*
	Written by users, and moved by the cleaner, since the pool was opened.

*seconds_open*
	How long ago that was; 0 if it was opened only for this look.

*most_on_one_device*, *advice*
	The most backends that share a device; and what to do next, as sentences.

## scrub

*bytes_checked*, *blocks_bad*, *blocks_healed*, *files_lost* (a list of paths),
*outcome*, *resumed*, *seconds*, and the pool's *state*, *tolerates* and *mountpoint*.
The paths are from the pool's root. With *--cancel*: *cancelled*, the command's name.

## repair, replace, add, remove, convert

As for *ncfs-repair*(1). For spares: *spares_added* or *spares_removed*, each with
an *address*.

With *--dry-run*, *create*, *add*, *remove* and *convert* give *dry_run*, *layout*,
*backend_count*, *tolerates*, *usable_bytes*, *free_bytes* and *bytes_to_move*.

## list

*pools*: for each, *pool_file*, *mountpoint* and *state*, which is null if it is
unknown; otherwise also *layout*, *tolerates*, *used_bytes* and *free_bytes*.

## iostat

A line for each report: *time*, the *seconds* that it covers, and *backends*. Each has
*address*, *state*, *reads_per_second*, *read_bytes_per_second*, *read_latency_seconds*,
the same three for writes, *queue* and *slow*. What is not known is null.

## history

*events*: for each, *time* and *text*.

## snapshot

*snapshot*
	Of *create* and *rollback*: the name of the one that was taken.

*snapshots*
	Of *list*, oldest first: for each, *name*, *created* in Unix time,
	*unique_bytes* that deleting it would free, and whether it is *automatic*.

*changes*
	Of *diff*, by path: for each, *path*, relative to the pool's root; *change*,
	which is *added*, *removed*, *modified*, or *renamed* with *from*; and whether
	it is a *directory*.

## get, set

*get* has a field for each key: its text as in the pool file, or null; a list for
*backend* and *spare*. *set* has *applied*, whether a mount has heard of the change,
and *needs_remount*, a list of keys.

## import

*pool_file*, *id*, *layout*, and *backends*, each with *address* and *found*. Where
*--scan* lists: *pools*, each with *id* and *backends*.

## destroy

*destroyed*, and *backends*: each *address*, its *outcome* (*erased*, *untouched* or
*unfinished*) and the *cause*.

# EXIT STATUS

*0*
	Done. For *status* and *scrub*, the pool is healthy.

*1*
	Failed.

*2*
	Wrong usage or malformed input.

*3*
	*status*, *scrub*: all data is readable, but redundancy is reduced or
	writes fail.

*4*
	*status*, *scrub*: some data cannot be read.

# ENVIRONMENT

*NCFS_CACHE_DIR*
	Where the index is kept. The default is _$XDG_CACHE_HOME/ncfs_, or else
	_/var/cache/ncfs_ for root and _~/.cache/ncfs_ for others. It must be on a
	local file system. It outlasts a crash. Deleting it costs one rebuild from the
	pool, which shows its progress and goes on where it stopped.

*CREDENTIALS_DIRECTORY*
	Set by systemd. The passphrase is the credential *ncfs.passphrase.*_ID_, with the
	pool's id, or else *ncfs.passphrase*.

*NO_COLOR*
	If it is not empty, *status --watch* uses no colour.

*AWS_*\*
	Credentials, region and endpoint for S3 backends: see *ncfs.conf*(5).

# EXAMPLES

```
ncfs create tank.conf --layout raid6 /srv/d1 /srv/d2 /srv/d3 /srv/d4
mkdir tank
ncfs mount tank.conf tank
cp -a ~/photos tank/
ncfs status tank.conf
ncfs umount tank
```

# SEE ALSO

*ncfs-repair*(1), *ncfs.conf*(5), *ncfs-node*(1), *ncfs-plan*(1), *ncfs-bench*(1)
