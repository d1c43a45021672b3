codec_sources += files('pair_code.c')
