fs_sources += files('bytes.c', 'checksum.c', 'clock.c', 'log.c', 'memory.c', 'workers.c')
