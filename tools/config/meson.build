tools_sources += files(
  'address.c', 'cost_file.c', 'cost_layout.c', 'csv.c', 'pool_file.c',
  'pool_format.c', 'pool_parse.c', 'pool_settings.c', 'table.c', 'text.c',
  'units.c', 'value.c', 'whole_file.c',
)
