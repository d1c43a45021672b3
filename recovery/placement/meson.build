recovery_sources += files('costs.c')
