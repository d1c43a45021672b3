codec_sources = files(
  'field.c',
  'matrix.c',
  'region.c',
)
subdir('search')

codec_deps = [gf_complete, isal, maths]
codec_lib = static_library(
  'codec', codec_sources,
  c_args: strict, include_directories: root, dependencies: codec_deps,
)
codec_dep = declare_dependency(
  link_with: codec_lib, include_directories: root, dependencies: codec_deps,
)
