# Every NAME.SECTION.scd here is a page. After adding one, reconfigure.
scdoc = find_program('scdoc', native: true)
man_pages = []
pages = run_command(
  'find', meson.current_source_dir(), '-name', '*.scd', '-printf', '%f\n',
  check: true,
)
foreach source : pages.stdout().split()
  man_pages += custom_target(
    input: source,
    output: '@BASENAME@',
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + source.split('.')[-2],
  )
endforeach
