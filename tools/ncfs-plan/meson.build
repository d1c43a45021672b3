programs += executable(
  'ncfs-plan', 'fr.c', 'fr_json.c', 'fr_table.c', 'main.c',
  c_args: strict, dependencies: tools_dep, install: true,
)
