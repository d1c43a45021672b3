foreach name : ['text', 'pool_file']
  test(
    'plan-' + name,
    executable('test-' + name, 'test_' + name + '.c', dependencies: [tools_dep, unit_dep]),
    suite: 'unit', timeout: 600,
  )
endforeach
