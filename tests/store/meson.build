foreach name, suites : {'cached': ['unit', 'threads'], 'data': ['unit', 'threads'], 'pool': ['unit']}
  test(
    'store-' + name,
    executable(name + '_test', name + '_test.c', 'fixture.c', dependencies: [fs_dep, unit_dep]),
    suite: suites, timeout: 600,
  )
endforeach
