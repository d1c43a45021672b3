fuzz_runs = {
  'checkpoint': 20000,
  'journal': 100000,
  'label': 30000,
  'pool_file': 20000,
  'segment': 5000,
  'shard': 100000,
}
foreach name, runs : fuzz_runs
  test(
    'fuzz-' + name,
    executable(
      'fuzz_' + name, name + '.c', 'fuzz.c',
      c_args: '-fsanitize=fuzzer', link_args: '-fsanitize=fuzzer',
      dependencies: tools_dep,
    ),
    args: ['-seed=1', '-runs=@0@'.format(runs), '-max_len=4096'],
    suite: 'fuzz', timeout: 900,
  )
endforeach
