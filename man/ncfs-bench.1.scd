ncfs-bench(1)

# NAME

ncfs-bench - measure ncfs and the codes that it is built on

# SYNOPSIS

*ncfs-bench* _COMMAND_ [_OPTION_...]

# DESCRIPTION

Each command has *--help*. Sizes may be written as 64K, 4M or 2GiB, in powers of
1024. Results go to standard output. No command touches an existing pool.

# TRACE

*ncfs-bench trace* [_OPTION_...]

Writes a read trace to standard output, as a version 2 iolog that *fio*(1) can
play too. The data is cut into items, and the _r_-th most popular gets a share of
the reads proportional to 1 / _r_^alpha. One seed always gives one trace.

*--alpha* _A_
	The skew, from 0 (uniform) to 2. Default 1.

*--requests* _N_
	How many reads. Default 100000.

*--size* _N_, *--files* _N_
	The size of all the data, and the number of files that share it. Default
	256M in one.

*--request-size* _N_, *--item-size* _N_
	The size of a read, and of an item, in which it falls anywhere. Default 64K,
	and the size of a read.

*--clustered*
	Lays the items out by rank, from a random place on. Otherwise they are
	shuffled.

*--shift* _N_
	Picks a new hot set every _N_ reads.

*--seed* _N_
	Default 1.

# REPLAY

*ncfs-bench replay* _TRACE_ _DIR_ [_OPTION_...]

Plays a trace on any directory, and reports throughput and latency. _TRACE_ is a
fio iolog of version 2 or 3, or a table in the MSR Cambridge or SPC format; *-*
is standard input. The whole trace is checked first, and kept in a temporary
file of 24 bytes a request. It may name 65536 files, and a request may be up to
64 MiB. Of an iolog, only reads, writes and waits are played.

A trace may be packed by gzip or bzip2; pipe any other packing in. It may open
with up to 16 rows of titles. Under a header, a table's columns may come in any
order: Timestamp, Hostname, DiskNumber, Type, Offset and Size for MSR, and ASU,
LBA, Size, Opcode and Timestamp for SPC. Logs that fio appended to one file are
played one after another.

Every name is taken to be inside _DIR_, even an absolute one, and no symbolic
link is followed. An MSR disk is the file _HOST_._DISK_, and an SPC unit is
asu._UNIT_. A file that is missing is made and filled with a pattern, and each
byte read from such a file is checked. No other file is changed without
*--writes*. Reads bypass the page cache, and are widened to whole 4 KiB for that.

*--clients* _N_
	Requests in flight at most. Default 1, or 32 with *--rate* or *--speed*.

*--rate* _N_
	Starts _N_ requests a second, and counts each one's latency from when it
	was due. Otherwise each client starts a request when its last one ends.

*--speed* _X_
	Likewise at the trace's own times, _X_ times as fast.

*--seconds* _N_
	Stops after this long.

*--wrap* _SIZE_
	Folds offsets into the first _SIZE_ of each file.

*--writes*
	Plays the writes too, through the page cache. *They overwrite the files.*

*--buffered*
	Reads through the page cache.

*--json*
	Prints _format_, _direct_, _files_, _reads_, _writes_, _writes_skipped_,
	_bytes_, _bytes_verified_, _seconds_, _throughput_mib_s_, _mean_ms_,
	_p50_ms_, _p99_ms_ and _max_ms_.

# REBUILD

*ncfs-bench rebuild* [_OPTION_...]

Fills a scratch pool through a real mount, warms its tracker, loses a backend,
and rebuilds it while reads go on: once in sequential order and once in hot
order, with the same pool, loss and reads. Reads bypass the page cache, and each
byte is checked. Of the reads that meet the lost backend, a _bad_ one finds its
segment not yet rebuilt, and a _good_ one finds it rebuilt. A third arm, _healthy_,
plays the same reads with nothing lost, for as long as the rebuild took, up to 3 s.

The first five options take lists, separated by commas. Every combination is run.

*--layout* _L_, *--nodes* _N_, *--block-size* _N_
	Default embr, 4 and 64K.

*--alpha* _A_
	As for *trace*.

*--rate* _N_
	As for *replay*.

*--size-per-node* _N_
	Default 100M.

*--segment-size* _N_
	Rounded down to whole stripes. The default is the largest that gives 256
	segments, up to 8M.

*--disk-model* none|hdd
	With hdd, each backend is as slow as a 500 GB disk at 7200 rpm, with a mean
	seek of 8.5 ms, 150 MB/s and no cache, that serves one request at a time.
	A warning says when a busy host has added over 10% to that time.

*--one-disk*
	Models one disk with a partition for each backend.

*--workers* _N_
	Segments in flight. By default 32M of them, from 4 to 32; but 4 in the arms
	without priorities.

*--hot-layout* _L_, *--hot-share* _PERCENT_
	As in *ncfs.conf*(5). The hot segments are moved once the tracker is warm.

*--bad-request* decode|wait
	With wait, a bad request rebuilds its segment and waits for that, and hot
	order goes by heat alone.

*--also* _ARM_,...
	Runs more arms, none of which has the hot layout. _baseline_ and _dtemp_ are
	sequential order and pure heat order, with no priorities, and bad requests
	that wait. _plain_ is sequential order with no priorities, _order_ adds hot
	order, and _priority_ adds the priorities.

*--slow* _MS_
	Adds the arm _slow_: as _healthy_, but one backend answers so much later.

*--clients* _N_, *--request-size* _N_, *--item-size* _N_, *--clustered*, *--shift* _N_
	As above, but a read is one block by default, and an item is one segment.

*--trace* _FILE_
	Plays the reads of a trace in a loop, folded into the pool's data, in place
	of Zipf's. Up to the first half of them warm the tracker.

*--runs* _N_, *--seed* _N_
	Runs of each arm, and the seed of the first. Default 3 and 1.

*--dir* _DIR_
	Where the scratch pool goes. Default $TMPDIR, or /tmp.

*--json*
	Prints the settings, _gain_percent_, and an object for each arm.
	Each has the means of _rebuild_seconds_, _throughput_mib_s_, _mean_ms_,
	_p99_ms_, _good_requests_, _bad_requests_, _bad_percent_, _requests_,
	_segments_, _bytes_read_, _bytes_written_, _host_delay_percent_, _disk_seconds_
	(for which the modelled disks worked), _hot_bytes_ and _jumps_ (segments that
	went ahead of the sweep), and the same for each of its _runs_. A sweep prints a list of such _points_.

*--csv*
	Prints a row for each run of each arm that rebuilds.

*--plot* _FILE.svg_
	Also draws the means, with the range over the runs.

*--timeline* _FILE.svg_
	Draws each arm's response time over the course of the rebuild.

# TRACKING

*ncfs-bench tracking* [*--rounds* _N_] [*--segments* _N_] [*--dir* _DIR_] [*--json*]

Reads 4 KiB at a time through a mount, in rounds of 50 ms with the temperature
tracker and 50 ms without (default 300), and reports the throughput lost. It also
reports the memory and the work a step of a scheduler that holds *--segments*
(default ten million).

# INSERT

*ncfs-bench insert* [_OPTION_...]

Starts *ncfs-node*(1) processes, and times one insert and five in a row, until
every shard is durable. It compares four ways to make the redundancy:

*source*
	The source sends every shard.

*rndflw*
	The source sends the data shards. A node makes its shard once both of its
	parents are whole, with the parents chosen by RndFlw.

*rndflw_early*
	The same choice of parents, but made ahead, so they send slice by slice.

*graph*
	The greedy transport graph, slice by slice: the write path of a pool.

It prints the median times, and the share of *rndflw*'s time that *graph* saves.

*--layout* _L_, *--nodes* _N_
	*lrc:7,3*, the default, or *lrc:15,4*, on by default as many nodes as that
	takes.

*--rate* _RATE_
	Gives the source and each node a network namespace, and a link of so many
	bytes a second each way. Needs *ip*(8) and *tc*(8), and root or user
	namespaces. Without it the nodes are on loopback, where only the CPU counts.

*--size* _N_
	Of one insert, from 16K to 256M. By default 512K, 1M, 2M, 8M, 16M and 32M.

*--runs* _N_, *--seed* _N_
	Default 3 and 1.

*--dir* _DIR_
	Where the nodes keep their files. Default /dev/shm.

*--json*
	Prints *layout*, *nodes*, *rate_bytes_s*, *runs* and *results*. Each result
	has *bytes*, *inserts*, *saved_percent*, and for each method *seconds*,
	*min_seconds*, *max_seconds* and, with *--rate*, *source_sent_bytes*.

# CODEC

*ncfs-bench codec* [_OPTION_...]

Times three jobs of each layout, in memory on one core: to encode; to decode all
the data without as many shards as may be lost; and to repair one shard. Rates
count the data, or in a repair what is rebuilt. Bare ISA-L and gf-complete take
turns with ncfs, and must give the same bytes. They get the job as one dense
matrix, unless that has over 65536 factors, and ISA-L picks its own vector path.
The path that ncfs uses is named. A job that only copies is not timed.

*--layout* _L_, *--nodes* _N_
	One layout, by default on 6 backends or as many as it needs. Otherwise
	sixteen, of every kind.

*--size* _N_
	Of the data coded in one call, rounded up to blocks of whole 4 KiB. From 4K
	to 64M; default 1M.

*--runs* _N_
	Runs of 20 ms, of which the median is shown. Default 9.

*--json*
	Prints _vector_path_, _size_, _runs_ and _layouts_. Each layout has _layout_,
	_nodes_, and the objects _encode_, _decode_ and _repair_, with _ncfs_mib_s_,
	_isal_mib_s_, _gf_complete_mib_s_, _isal_ratio_, _isal_ratio_low_ and
	_isal_ratio_high_. What was not timed is null.

# SURVIVAL

*ncfs-bench survival* [_OPTION_...]

Simulates four nodes that hold two sums each of four fragments, through a chain
of single failures and repairs. It compares replication, unchecked random repair
over GF(2), GF(4), GF(8), GF(16) and GF(256), and the checked repair of *fmsr*.
Beside the closed form, it gives three chances with 95% Wilson intervals:

*model*
	What the closed form describes: after each repair two nodes hold fresh
	random sums of the data, and they have decoded every time.

*two_nodes*
	In a real chain, where a newcomer mixes one block from each helper, two
	random nodes decode. The chain starts from a code in which any two do.

*all_nodes*
	In that chain all four together decode, so the data is not yet lost.

*--repairs* _N_
	The length of a chain, up to 1000. Default 100.

*--trials* _N_, *--seed* _N_
	Chains of each kind; checked repair gets a twentieth. Default 20000 and 1.

*--json*
	Prints _seed_ and _series_. Each series has _repair_, _field_, _trials_, and
	_points_ for every length, with _repairs_, _closed_form_ and the three
	chances, each as _share_, _low_ and _high_. Only unchecked repair has a model.

*--plot* _FILE.svg_
	Also draws them.

# EXIT STATUS

0 when done; 1 on a failure, such as a wrong byte read; 2 for wrong usage or a
malformed trace.

# SEE ALSO

*ncfs*(1), *ncfs-repair*(1), *fio*(1)
