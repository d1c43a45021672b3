# For scripts/scale: ncfs on backends that discard zeros, and a filler of pools.
hollow = declare_dependency(
  link_whole: static_library('hollow', 'hollow.c', dependencies: fs_dep),
  link_args: '-Wl,--wrap=dir_backend_new',
)
executable(
  'ncfs',
  objects: programs[0].extract_all_objects(recursive: false),
  dependencies: [hollow, pool_dep],
)
executable('scale-fill', 'fill.c', dependencies: [hollow, fs_dep])
