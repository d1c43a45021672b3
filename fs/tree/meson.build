fs_sources += files(
  'acl.c', 'data.c', 'directory.c', 'inode.c', 'names.c', 'orphans.c',
  'references.c', 'rename.c', 'tree.c', 'xattr.c',
)
