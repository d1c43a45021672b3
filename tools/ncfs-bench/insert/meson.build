bench_sources += files('cluster.c', 'command.c', 'network.c', 'trial.c')
