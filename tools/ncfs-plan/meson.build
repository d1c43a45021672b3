programs += executable(
  'ncfs-plan',
  'code.c', 'fr.c', 'fr_json.c', 'fr_table.c', 'insert.c', 'layouts.c', 'main.c',
  c_args: strict, dependencies: tools_dep, install: true,
)
