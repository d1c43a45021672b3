install_env = script_env
install_env.set('NCFS_BUILD', meson.project_build_root())
# Alone, as its mount namespace starts with a copy of every other test's mounts.
test(
  'install', find_program('install.sh'),
  suite: 'mount', env: install_env, depends: programs + man_pages,
  is_parallel: false, timeout: 600,
)
