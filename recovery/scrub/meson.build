recovery_sources += files('scrub.c')
