ncfs.conf(5)

# NAME

ncfs.conf - the pool file

# DESCRIPTION

A pool file names the backends of one pool, and holds the settings of the host
that mounts it. It may have any name and be anywhere. *ncfs create* writes it,
and *ncfs add*, *ncfs remove* and *ncfs-repair* keep its list of backends up to
date, leaving comments as they are. So does *ncfs set* for the other settings. A
mount takes up *spare*, *spare-after*, *on-change*, *hot-layout*, *hot-share*,
*keep-snapshots*, *clones* and *compress* at once from that command, and within a minute from an editor; other changes count from the next mount.

The layout and the members of a pool are in the labels on its backends, and so
is a copy of the settings. *ncfs import* writes a lost pool file again. The file
holds no secret, only the paths of files that do.

# EXAMPLE

```
[pool]
id = 8f14e45fceea167a5a36dedd4bea2543
backend = /srv/disk1              # bay 1
backend = "/srv/disk #2"
backend = ncfs://attic.example:7400
backend = s3://offsite/tank
spare = /srv/disk9
spare-after = 30m
key = tank.key
on-change = /usr/local/bin/page-me "tank changed"

[s3]
address = s3://offsite
endpoint = https://s3.example
credentials = /etc/ncfs/offsite.credentials
```

# THE [pool] SECTION

*id* = _HEX_
	The pool's id, 32 hexadecimal digits. Required. A backend with another
	id in its label is not used.

*backend* = _ADDRESS_
	A directory, *ncfs://*_HOST_:_PORT_ or *s3://*_BUCKET_/_PREFIX_. One line
	for each, in any order: a backend is known by its label. When a disk
	moves to another path, change its line. To add or remove a backend, use
	*ncfs*(1).

*spare* = _ADDRESS_
	An empty backend that a mounted pool takes in place of one that stays
	down. One line for each.

*spare-after* = _DURATION_
	How long a backend must be down before a spare is taken. Default 10m.

*key* = _FILE_
	The key from *ncfs keygen*, for *ncfs://* backends.

*encrypted* = *yes* | *no*
	Written by *ncfs create --encrypt* and *ncfs import*. With *yes*, backends that
	claim not to be encrypted are refused. Changing it changes no pool.

*passphrase-file* = _FILE_
	Holds the passphrase of an encrypted pool: see *ncfs*(1).

*deadline* = _DURATION_
	A backend that is silent for so long has failed. Default 30s; at most 1d.

*memory* = _SIZE_
	Half of it is for segments on their way to the backends, of which there are
	one to eight. Three eighths are for reading ahead, and buckets share a
	further quarter for small reads. The index keeps a third as much in memory, and a checkpoint
	a sixth. Temperatures take up to an eighth, and so does the queue of a
	repair. It is no limit on the process: those, reads and repairs come on top. Default 128M;
	at least 16M.

*on-change* = _COMMAND_
	Run when the state of the mounted pool changes. No shell is involved: the
	command is split into words at blanks, with quotes and backslashes as in
	a shell, and nothing is expanded. For a shell, write *sh -c '...'*. It
	runs only if the pool file belongs to root or to the user who mounted,
	and others cannot write it. *ncfs*(1) lists its environment.

	Whoever holds a backend can write its label, so *ncfs import* restores
	this line as a comment, for you to check.

*hot-layout* = _LAYOUT_ | *none*
	A mount keeps the segments that are read most in this layout, such as
	*mirror:3*, and moves them back as they cool. It must tolerate as many losses
	as the pool's, or the pool is not mounted for writing. The extra room is only
	borrowed. Without the setting, all moves back.

*hot-share* = _PERCENT_
	The most of the pool's data that has the hot layout, to the nearest segment.
	The default is *10%*.

*keep-snapshots* = _PERIOD_*:*_COUNT_,...
	Has a mount take snapshots, named *auto-*_TIME_, and thin them, as in
	*hourly:24,daily:7,monthly:6*. It keeps the first of each of the last _COUNT_
	periods that have one. The periods are *minutely*, *hourly*, *daily*,
	*weekly*, *monthly* and *yearly*, in UTC, and the counts add up to at most
	5000. It never removes a snapshot that *ncfs snapshot* took.

*clones* = *yes* | *no*
	Whether *cp*(1) within the pool shares the data. Version 0.1 cannot open a
	pool in which it has. The default is *yes*, but *no* for a pool which that
	version has made or written, and can still open.

*compress* = *zstd*[*:*_LEVEL_] | *none*
	Compresses what is written from now on; *ncfs convert* applies it to what is
	there. _LEVEL_ is from 1 to 19, and 3 if left out. The default is *none*. As
	on btrfs, *du*(1) counts uncompressed bytes and *df*(1) compressed ones.
	Version 0.1 cannot open a pool that has had it on.

# THE [s3] SECTIONS

Each gives the settings of some S3 backends. A backend uses one section: the one
with the longest *address* that covers it. What that leaves out comes from the
usual *AWS\_\** variables and files.

*ncfs* itself writes a section that starts with *[s3] # recorded* for each backend
whose endpoint or region it found in those. Such a section comes second: it fills
in what your own section leaves out, and goes when its backend does.

*address* = *s3://*_BUCKET_[/_PREFIX_]
	The backends at or under this address. With no *address*, all others.

*endpoint* = _URL_
	The server.

*region* = _NAME_
	The region that requests are signed for.

*ca-file* = _FILE_
	The certificates to trust.

*credentials* = _FILE_
	A credentials file in the AWS format.

*profile* = _NAME_
	The profile to use in it.

*capacity* = _SIZE_
	The space that each of these backends counts as having.

# SYNTAX

A line is a section, *NAME = VALUE*, a comment or blank. Names are blind to case,
and to *-*, *\_* and spaces. An unknown name, or a setting given twice, is an
error. Errors give the line and the cause.

A comment starts with *#* or *;*, at the start of a line or after a blank. After
a path, put a blank on both sides of the mark. Where a comment could be part of
the path, the line is refused.

A value may be in quotes, and must be if it has a blank before *#* or *;*, has a
blank at either end, or starts with *~* or *$*, which are never expanded. Between
single quotes every character stands for itself. Between double quotes, *\\\\*,
*\\"*, *\\n*, *\\r*, *\\t* and *\\xHH* give any byte but 0.

A relative path starts from the directory of the pool file, after symbolic links
to the file are followed. Trailing and doubled slashes do not count.

A _SIZE_ is bytes, or has a unit from *K* to *P*; *K*, *KB* and *KiB* all mean
1024. A _DURATION_ is seconds, or has the unit *ms*, *s*, *m*, *h* or *d*.

The file may be UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and
with any kind of line end. A value in a legacy code page is refused, since the
path that it means is unknown. ncfs writes UTF-8.

# LIMITS

A path takes up to 4095 bytes, a line 32767 and the file 4 MiB. A pool has up to
48 backends; with those being replaced, the file may name 64, and as many spares
and [s3] sections. The labels keep the first 8191 bytes of the settings.

# SEE ALSO

*ncfs*(1), *ncfs-repair*(1), *ncfs-node*(1)
