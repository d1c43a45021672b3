fs_sources += files(
  'client.c', 'endpoint.c', 'key.c', 'lease.c', 'link.c', 'node.c', 'wire.c',
)
