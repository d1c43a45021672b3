fuzzing = cc.get_id() == 'clang' and get_option('b_sanitize').contains('address')
if fuzzing
  subdir('fuzz')
endif
