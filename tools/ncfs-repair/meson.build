programs += executable(
  'ncfs-repair', 'main.c',
  c_args: strict, dependencies: pool_dep, install: true,
)
