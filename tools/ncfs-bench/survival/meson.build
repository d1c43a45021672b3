bench_sources += files('command.c', 'survival.c')
