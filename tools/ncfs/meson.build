repair_source = files('repair.c')
programs += executable(
  'ncfs',
  'create.c', 'dashboard.c', 'destroy.c', 'draft.c', 'fstab.c', 'history.c',
  'import.c', 'iostat.c', 'layout_flags.c', 'list.c', 'main.c', 'metrics.c',
  'mount.c', 'passphrase.c',
  'replace.c', 'reshape.c', 'sampler.c', 'scrub.c', 'search.c',
  'settings.c', 'snapshot.c', 'spares.c', 'status.c', 'status_text.c',
  'tiers.c', 'umount.c', repair_source,
  c_args: strict, dependencies: pool_dep, install: true,
)
