codec_sources += files('transport.c')
