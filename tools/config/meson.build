tools_sources += files(
  'address.c', 'csv.c', 'pool_file.c', 'pool_format.c', 'pool_parse.c', 'text.c',
  'units.c', 'value.c', 'whole_file.c',
)
