foreach name : ['order', 'parts']
  test(
    'rebuild-' + name,
    executable('test_rebuild_' + name, 'test_' + name + '.c', dependencies: [bench_dep, unit_dep]),
    suite: ['unit', 'threads'], timeout: 600,
  )
endforeach

foreach name, suites : {'repair': ['unit'], 'background': ['unit', 'threads']}
  test(
    'rebuild-' + name,
    executable(
      'test_rebuild_' + name, 'test_' + name + '.c', 'fixture.c',
      dependencies: [recovery_dep, unit_dep],
    ),
    suite: suites, timeout: 600,
  )
endforeach

foreach name : ['replay', 'bench']
  test(
    'rebuild-' + name, find_program(name + '.sh'),
    suite: 'mount', env: script_env, depends: programs, timeout: 600,
  )
endforeach
