pool_dep = declare_dependency(
  link_with: static_library(
    'pool',
    files(
      'advice.c', 'change.c', 'channel.c', 'client.c', 'note.c', 'order.c',
      'places.c', 'pool.c', 'repair.c', 'reshape.c', 'scrub.c', 'server.c',
      'status.c', 'task.c',
    ),
    c_args: strict, dependencies: tools_dep,
  ),
  dependencies: tools_dep,
)
