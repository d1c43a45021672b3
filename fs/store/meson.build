fs_sources += files('frame.c', 'label.c', 'segment.c', 'shard.c')
