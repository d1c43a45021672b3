fs_sources += files('damage.c', 'fault.c', 'ram.c')
