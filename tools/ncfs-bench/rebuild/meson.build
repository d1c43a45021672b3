bench_sources += files('command.c', 'report.c', 'rig.c', 'tracking.c', 'trial.c', 'user.c')
