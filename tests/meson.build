# The tests of FOLDER are tests/FOLDER/test_NAME.c or .sh. Each runs by the last
# part of its folder and its name: tests/fs/store/test_pool.c is store-pool.
cunit = dependency('cunit', required: get_option('tests'))
if not cunit.found()
  subdir_done()
endif

unit = declare_dependency(
  link_with: static_library('unit', 'support/unit.c', include_directories: root, dependencies: cunit),
  include_directories: root,
  dependencies: cunit,
)

# What a test may use: a layer of the source, or a fixture over one.
uses = {
  'bench': bench_dep,
  'clock': declare_dependency(link_args: '-Wl,--wrap=clock_ns'),
  'fs': fs_dep,
  'lookups': declare_dependency(link_args: '-Wl,--wrap=index_get,--wrap=index_seek'),
  'pager': declare_dependency(link_args: '-Wl,--wrap=pager_read,--wrap=pager_write,--wrap=index_put'),
  'pool': pool_dep,
  'readdir': declare_dependency(link_args: '-Wl,--wrap=readdir64'),
  'syncs': declare_dependency(
    link_whole: static_library('syncs', 'support/syncs.c', dependencies: fs_dep),
    link_args: '-Wl,--wrap=fsync,--wrap=fdatasync,--wrap=renameat,--wrap=renameat2',
  ),
  'tools': tools_dep,
}
foreach name, fixture : {
  'node': [server_dep, ['fs/backend/node/rig.c']],
  'oracle': [tools_dep, ['recovery/placement/oracle.c']],
  'recovery': [recovery_dep, ['recovery/fixture.c']],
  's3': [fs_dep, ['fs/backend/s3/fixture.c']],
  'sim': [recovery_dep, ['sim/files.c', 'sim/forge.c', 'sim/notes.c', 'sim/rig.c']],
  'store': [fs_dep, ['fs/store/fixture.c']],
  'stripe': [codec_dep, ['codec/stripe.c']],
  'tree': [fs_dep, ['fs/tree/rig.c']],
}
  library = static_library(name + '_fixture', fixture[1], dependencies: [fixture[0], unit])
  uses += {name: declare_dependency(link_with: library, dependencies: fixture[0])}
endforeach

# threads: TSan runs it too. gateway: it starts a Ceph gateway of its own.
# promtool: it needs that program of Prometheus.
# alone: its mount namespace would pin the mounts of other tests.
c_tests = {
  'codec/test_erasures': {'uses': ['stripe']},
  'codec/test_maths': {'uses': ['stripe']},
  'codec/test_planner': {'uses': ['stripe']},
  'codec/test_specs': {'uses': ['stripe']},
  'codec/test_vectors': {'uses': ['stripe']},
  'codec/layouts/test_fmsr': {'uses': ['stripe']},
  'codec/layouts/test_fr': {'uses': ['stripe']},
  'codec/search/test_pair_code': {'uses': ['tools']},
  'codec/transport/test_transport': {'uses': ['node']},
  'fs/backend/test_causes': {'uses': ['node', 'syncs']},
  'fs/backend/test_durability': {'uses': ['node', 'syncs', 'tools']},
  'fs/backend/test_lock': {'uses': ['node']},
  'fs/backend/test_movement': {'uses': ['node', 'readdir']},
  'fs/backend/fault/test_fault': {'uses': ['sim']},
  'fs/backend/node/test_backend': {'uses': ['node'], 'threads': true},
  'fs/backend/node/test_coding': {'uses': ['node', 'syncs'], 'threads': true},
  'fs/backend/s3/test_backend': {'uses': ['s3'], 'threads': true, 'gateway': true},
  'fs/backend/s3/test_faults': {'uses': ['s3'], 'gateway': true},
  'fs/backend/s3/test_lease': {'uses': ['s3'], 'threads': true, 'gateway': true},
  'fs/backend/s3/test_limits': {'uses': ['s3'], 'threads': true, 'gateway': true},
  'fs/backend/s3/test_parsing': {'uses': ['fs']},
  'fs/store/test_compression': {'uses': ['sim'], 'threads': true},
  'fs/mount/test_escort': {'uses': ['fs'], 'threads': true},
  'fs/store/test_data': {'uses': ['store'], 'threads': true},
  'fs/store/test_encryption': {'uses': ['sim']},
  'fs/store/test_errors': {'uses': ['sim']},
  'fs/store/test_invariants': {'uses': ['sim']},
  'fs/store/test_pool': {'uses': ['store']},
  'fs/store/test_scale': {'uses': ['lookups', 'pool', 'sim']},
  'fs/store/test_threads': {'uses': ['sim'], 'threads': true},
  'fs/store/format/test_slices': {'uses': ['fs']},
  'fs/store/index/test_index': {'uses': ['fs', 'syncs']},
  'fs/store/io/test_cached': {'uses': ['store'], 'threads': true},
  'fs/store/io/test_queue': {'uses': ['clock', 'fs']},
  'fs/store/reclaim/test_cleaner': {'uses': ['store']},
  'fs/store/journal/test_checkpoint': {'uses': ['pager', 'sim']},
  'fs/store/journal/test_writers': {'uses': ['sim'], 'threads': true},
  'fs/store/reclaim/test_sweep': {'uses': ['sim'], 'threads': true},
  'fs/store/reclaim/test_room': {'uses': ['sim']},
  'fs/store/scan/test_history': {'uses': ['sim']},
  'fs/store/segments/test_ahead': {'uses': ['recovery'], 'threads': true},
  'fs/store/segments/test_pace': {'uses': ['recovery'], 'threads': true},
  'fs/tree/test_data': {'uses': ['tree']},
  'fs/tree/test_names': {'uses': ['tree']},
  'fs/tree/test_records': {'uses': ['tree']},
  'fs/tree/test_snapshots': {'uses': ['tree']},
  'fs/tree/test_threads': {'uses': ['tree'], 'threads': true},
  'recovery/test_background': {'uses': ['recovery'], 'threads': true},
  'recovery/test_order': {'uses': ['bench'], 'threads': true},
  'recovery/test_repair': {'uses': ['recovery']},
  'recovery/test_tiers': {'uses': ['recovery']},
  'recovery/placement/test_placement': {'uses': ['oracle']},
  'recovery/scrub/test_scrub': {'uses': ['sim']},
  'tools/common/test_common': {'uses': ['tools']},
  'tools/common/test_shell': {'uses': ['tools', 'node']},
  'tools/config/test_cost_file': {'uses': ['tools']},
  'tools/config/test_pool_file': {'uses': ['tools']},
  'tools/config/test_text': {'uses': ['tools']},
  'tools/ncfs-bench/test_parts': {'uses': ['bench'], 'threads': true},
  'tools/ncfs-node/test_fence': {'uses': ['node'], 'threads': true},
  'tools/ncfs-node/test_refusals': {'uses': ['node'], 'threads': true},
  'tools/pool/test_snapshots': {'uses': ['pool', 'tree']},
}
script_tests = {
  'codec/test_pools': {},
  'dist/test_install': {'alone': true},
  'fs/backend/test_sharing': {},
  'fs/backend/node/test_cycle': {},
  'fs/backend/node/test_faults': {},
  'fs/backend/node/test_hosts': {},
  'fs/backend/s3/test_pool': {'gateway': true},
  'fs/backend/s3/test_world': {'gateway': true},
  'fs/base/test_limits': {},
  'fs/mount/test_applications': {},
  'fs/mount/test_clients': {'threads': true},
  'fs/mount/test_compare': {'threads': true},
  'fs/mount/test_durability': {'threads': true},
  'fs/mount/test_posix': {},
  'fs/mount/test_reserving': {},
  'fs/mount/test_writeback': {},
  'fs/store/journal/test_crash': {},
  'fs/store/reclaim/test_full': {},
  'fs/store/repair/test_rot': {},
  'fs/store/roster/test_disks': {},
  'tools/ncfs/test_alerts': {'promtool': true},
  'tools/ncfs/test_cancel': {'threads': true},
  'tools/ncfs/test_compress': {'threads': true},
  'tools/ncfs/test_cycle': {},
  'tools/ncfs/test_destroy': {},
  'tools/ncfs/test_encryption': {},
  'tools/ncfs/test_fixtures': {},
  'tools/ncfs/test_guide': {},
  'tools/ncfs/test_habits': {},
  'tools/ncfs/test_history': {},
  'tools/ncfs/test_mishaps': {},
  'tools/ncfs/test_monitoring': {},
  'tools/ncfs/test_mounting': {},
  'tools/ncfs/test_refusals': {},
  'tools/ncfs/test_reshape': {},
  'tools/ncfs/test_settings': {},
  'tools/ncfs/test_snapshot': {'threads': true},
  'tools/ncfs/test_tiers': {},
  'tools/ncfs/test_user': {'alone': true},
  'tools/ncfs/test_watch': {},
  'tools/ncfs-bench/test_codec': {},
  'tools/ncfs-bench/test_insert': {},
  'tools/ncfs-bench/test_rebuild': {},
  'tools/ncfs-bench/test_replay': {},
  'tools/ncfs-plan/test_commands': {},
  'tools/ncfs-plan/test_files': {},
  'tools/ncfs-plan/test_pool': {},
  'tools/ncfs-repair/test_repair': {},
}

# A sanitizer needs terabytes of address space.
if get_option('b_sanitize') == 'none'
  script_tests += {'fs/base/test_address_space': {}}
endif

# Scripts find these, and the programs of this build, on their PATH.
helpers = [
  executable('tree-syscalls', 'fs/mount/syscalls.c', dependencies: unit),
  executable('tree-handle', 'fs/mount/handle.c'),
  executable(
    'tree-compare',
    'fs/mount/compare/data.c', 'fs/mount/compare/main.c', 'fs/mount/compare/names.c',
    include_directories: root,
  ),
]
script_env = environment({'NCFS_BUILD': meson.project_build_root()})
script_env.prepend('PATH', meson.current_build_dir())
foreach name : ['ncfs', 'ncfs-repair', 'ncfs-plan', 'ncfs-bench', 'ncfs-node']
  script_env.prepend('PATH', meson.project_build_root() / 'tools' / name)
endforeach
gateway = find_program('fs/backend/s3/gateway.sh')

foreach path, about : c_tests + script_tests
  parts = path.split('/')
  name = parts[-2] + '-' + parts[-1].substring(5)
  if path in c_tests
    needs = [unit]
    foreach use : about['uses']
      needs += uses[use]
    endforeach
    program = executable(name, path + '.c', dependencies: needs)
    arguments = [program]
    suites = ['unit']
  else
    program = find_program(path + '.sh')
    arguments = files(path + '.sh')
    suites = ['mount']
  endif
  if about.get('promtool', false)
    suites = ['promtool']
  endif
  if about.get('gateway', false)
    program = gateway
    suites = ['s3']
  else
    arguments = about.get('cases', [])
  endif
  test(
    name, program,
    args: arguments,
    suite: suites + (about.get('threads', false) ? ['threads'] : []),
    env: script_env,
    depends: path in c_tests ? [] : programs + helpers + man_pages,
    is_parallel: not about.get('alone', false),
    timeout: 900,
  )
endforeach

subdir('scale')

simulator = executable(
  'ncfs-sim',
  'sim/chance.c', 'sim/changes.c', 'sim/compression.c',
  'sim/events.c', 'sim/main.c',
  'sim/mishaps.c', 'sim/model.c', 'sim/nonces.c', 'sim/owner.c',
  'sim/power.c', 'sim/sharing.c', 'sim/simulate.c', 'sim/sweep.c',
  'sim/trial.c', 'sim/twins.c', 'sim/workload.c',
  link_args: '-Wl,--wrap=entropy_fill,--wrap=entropy_u64,--wrap=time',
  dependencies: [uses['sim'], pool_dep, unit],
)
foreach name, arguments : {
  'mishaps': ['--mishaps', '--trials', '306', '--steps', '150'],
  # A disk dies while a full pool turns into a narrower layout.
  'lopsided-embr': ['--mishaps', '--unshared', '--seed', '10566', '--trials', '1', '--steps', '150'],
  'lopsided-raid5': ['--mishaps', '--unshared', '--seed', '5457', '--trials', '1', '--steps', '150'],
  'lopsided-rs': ['--mishaps', '--unshared', '--seed', '9303', '--trials', '1', '--steps', '150'],
  # The room for a first snapshot beside reservations has to be cleaned first.
  'snapshot-room': ['--mishaps', '--seed', '10737', '--trials', '1', '--steps', '150'],
  'compress': ['--compress', '--trials', '34'],
  'compress-mishaps': ['--compress', '--mishaps', '--trials', '68', '--steps', '150'],
  'compress-sweep': ['--compress', '--sweep', '--trials', '6', '--steps', '60', '--loss-sets', '1'],
  'encrypted': ['--encrypt', '--mishaps', '--trials', '34', '--steps', '150'],
  'encrypted-compressed': ['--encrypt', '--compress', '--shrink', '--mishaps', '--seed', '35', '--trials', '17', '--steps', '150'],
  'encrypted-sweep': ['--encrypt', '--sweep', '--trials', '4', '--steps', '60', '--loss-sets', '1'],
  'random': ['--trials', '51'],
  'shrunk': ['--shrink', '--trials', '17'],
  'shrunk-mishaps': ['--shrink', '--mishaps', '--trials', '68', '--steps', '150'],
  'shrunk-sweep': ['--shrink', '--sweep', '--steps', '60', '--loss-sets', '1', '--trials', '2'],
  'sweep': ['--sweep', '--steps', '60', '--loss-sets', '1'],
}
  test('sim-' + name, simulator, args: arguments, suite: 'unit', timeout: 900)
endforeach

if cc.get_id() != 'clang' or not get_option('b_sanitize').contains('address')
  subdir_done()
endif
frame_words = '-dict=' + meson.current_source_dir() / 'fs/backend/node/fuzz_frame.dict'
foreach path, arguments : {
  'fs/backend/node/fuzz_frame': ['-runs=300000', '-max_len=256', frame_words],
  'fs/store/format/fuzz_checkpoint': ['-runs=20000', '-max_len=4096'],
  'fs/store/format/fuzz_slices': ['-runs=30000', '-max_len=1024'],
  'fs/store/format/fuzz_encrypted': ['-runs=30000', '-max_len=8192'],
  'fs/store/format/fuzz_journal': ['-runs=100000', '-max_len=4096'],
  'fs/store/format/fuzz_label': ['-runs=30000', '-max_len=4096'],
  'fs/store/format/fuzz_segment': ['-runs=5000', '-max_len=4096'],
  'fs/store/format/fuzz_shard': ['-runs=100000', '-max_len=4096'],
  'fs/store/index/fuzz_btree': ['-runs=1000', '-max_len=2048'],
  'fs/store/index/fuzz_stamp': ['-runs=50000', '-max_len=256'],
  'fs/store/format/fuzz_snapshot': ['-runs=100000', '-max_len=1024'],
  'tools/config/fuzz_pool_file': ['-runs=20000', '-max_len=4096'],
}
  name = 'fuzz-' + path.split('/')[-1].substring(5)
  test(
    name,
    executable(
      name, path + '.c', name == 'fuzz-frame' ? [] : 'support/fuzz.c',
      c_args: '-fsanitize=fuzzer', link_args: '-fsanitize=fuzzer',
      dependencies: tools_dep,
    ),
    args: ['-seed=1'] + arguments,
    suite: 'fuzz', timeout: 900,
  )
endforeach
