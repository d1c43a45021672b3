# All but main.c is a library, which the tests link too.
bench_sources = files('data_file.c', 'latency.c', 'player.c', 'plot.c', 'zipf.c')

subdir('insert')

bench_lib = static_library('bench', bench_sources, c_args: strict, dependencies: [tools_dep, maths])
bench_dep = declare_dependency(link_with: bench_lib, dependencies: [tools_dep, maths])
