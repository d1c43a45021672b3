fs_sources += files('disk.c')
