fs_sources += files(
  'account.c', 'client.c', 'http.c', 'lease.c', 'pieces.c', 's3.c', 'xml.c',
)
