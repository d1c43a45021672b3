rig_dep = declare_dependency(
  link_with: static_library('rig', 'rig.c', dependencies: [server_dep, unit_dep]),
  dependencies: [server_dep, unit_dep],
)

foreach name : ['backend', 'coding', 'fence', 'refusals', 'transport']
  test(
    'node-' + name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: rig_dep),
    suite: name == 'transport' ? 'unit' : ['unit', 'threads'], timeout: 300,
  )
endforeach
