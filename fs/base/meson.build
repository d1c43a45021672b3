fs_sources += files(
  'bytes.c', 'checksum.c', 'cipher.c', 'clock.c', 'descriptors.c',
  'hash_table.c', 'log.c', 'memory.c', 'secret.c', 'text.c', 'waiting.c',
  'workers.c',
)
