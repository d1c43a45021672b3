fs_sources += files(
  'callers.c', 'dispatch.c', 'escort.c', 'guard.c', 'handshake.c', 'ioctls.c', 'loop.c',
  'mount.c', 'newer.c', 'opens.c', 'options.c', 'pages.c', 'remount.c', 'requests.c', 'served.c',
  'setid.c', 'stalls.c', 'sync_hook.c', 'syncs.c', 'umount_hook.c', 'wire.c', 'writers.c',
)
