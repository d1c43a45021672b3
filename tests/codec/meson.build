stripe_lib = static_library(
  'stripe', 'stripe.c', dependencies: [codec_dep, unit_dep],
)

foreach name : ['maths', 'erasures']
  test(
    'codec-' + name,
    executable(
      'test_' + name, 'test_' + name + '.c',
      link_with: stripe_lib, dependencies: [codec_dep, unit_dep],
    ),
    suite: 'unit', timeout: 600,
  )
endforeach
