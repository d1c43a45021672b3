fs_sources = []
subdir('base')
subdir('backend')
subdir('store')
subdir('tree')
subdir('mount')

fs_deps = [codec_dep, curl, expat, fuse, inih, openssl, threads, zstd]
fs_lib = static_library(
  'fs', fs_sources,
  c_args: strict, include_directories: root, dependencies: fs_deps,
)
fs_dep = declare_dependency(
  link_with: fs_lib, include_directories: root, dependencies: fs_deps,
)
