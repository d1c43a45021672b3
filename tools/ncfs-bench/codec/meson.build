bench_sources += files('command.c', 'speed.c')
