stripe_lib = static_library(
  'stripe', 'stripe.c', dependencies: [codec_dep, unit_dep],
)

foreach name : ['maths', 'specs', 'vectors', 'erasures', 'planner', 'fr', 'fmsr']
  test(
    'codec-' + name,
    executable(
      'test_codec_' + name, 'test_' + name + '.c',
      link_with: stripe_lib, dependencies: [codec_dep, unit_dep],
    ),
    suite: 'unit', timeout: 600,
  )
endforeach

foreach name : ['bench', 'pools']
  test(
    'codec-' + name, find_program(name + '.sh'),
    suite: 'mount', env: script_env, depends: programs, timeout: 900,
  )
endforeach
