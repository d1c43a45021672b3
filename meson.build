project(
  'ncfs', 'c',
  version: '0.2.0',
  meson_version: '>=1.0',
  default_options: ['c_std=gnu11', 'warning_level=2', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-D_FILE_OFFSET_BITS=64',
  '-DFUSE_USE_VERSION=312',
  '-DNCFS_VERSION="@0@"'.format(meson.project_version()),
  language: 'c',
)

# For everything but the tests. -Dwerror=true makes them errors.
strict = cc.get_supported_arguments(
  '-Wconversion', '-Wno-sign-conversion', '-Wformat=2', '-Wmissing-prototypes',
  '-Wshadow', '-Wstrict-prototypes', '-Wundef', '-Wvla', '-Wwrite-strings',
)
root = include_directories('.')

bzip2 = cc.find_library('bz2', has_headers: 'bzlib.h')
curl = dependency('libcurl')
expat = dependency('expat')
fuse = dependency('fuse3', version: '>=3.12')
gf_complete = cc.find_library('gf_complete', has_headers: 'gf_complete.h')
inih = dependency('inih')
isal = dependency('libisal')
jansson = dependency('jansson')
maths = cc.find_library('m')
openssl = dependency('openssl', version: '>=3.0')
threads = dependency('threads')
zlib = dependency('zlib')
zstd = dependency('libzstd', version: '>=1.4')

# Each layer links only the ones before it.
subdir('codec')
subdir('fs')
subdir('recovery')
subdir('tools')
subdir('man')
subdir('dist')
if get_option('tests').allowed()
  subdir('tests')
endif
