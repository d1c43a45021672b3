fs_sources += files('dispatch.c', 'mount.c', 'requests.c', 'setgid.c')
