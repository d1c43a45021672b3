recovery_sources += files(
  'assignment.c', 'chains.c', 'costs.c', 'design.c', 'exact.c', 'genetic.c',
  'instance.c', 'safe.c',
)
