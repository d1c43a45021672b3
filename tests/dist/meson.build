install_env = script_env
install_env.set('NCFS_BUILD', meson.project_build_root())
test('install', find_program('install.sh'), suite: 'mount', env: install_env, depends: programs + man_pages, timeout: 600)
