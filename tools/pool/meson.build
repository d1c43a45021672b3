pool_dep = declare_dependency(
  link_with: static_library(
    'pool',
    files(
      'advice.c', 'backends.c', 'change.c', 'channel.c', 'cli.c', 'client.c',
      'heat_map.c', 'history.c', 'hooks.c', 'mounts.c', 'narrate.c', 'note.c',
      'overlap.c', 'passphrase.c', 'pool.c', 'protocol.c', 'recompress.c',
      'repair.c', 'reshape.c', 'server.c',
      'snapshots.c', 'status.c', 'task.c', 'tiers.c', 'watch.c',
    ),
    c_args: strict, dependencies: tools_dep,
  ),
  dependencies: tools_dep,
)
