foreach name : ['parts']
  test(
    'rebuild-' + name,
    executable('test_rebuild_' + name, 'test_' + name + '.c', dependencies: [bench_dep, unit_dep]),
    suite: ['unit', 'threads'], timeout: 600,
  )
endforeach
