fs_sources += files('bytes.c', 'checksum.c', 'clock.c', 'log.c', 'memory.c', 'waiting.c', 'workers.c')
