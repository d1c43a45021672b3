fs_sources += files('frame.c', 'label.c', 'offload.c', 'segment.c', 'shard.c')
