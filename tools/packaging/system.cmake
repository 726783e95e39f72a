# What makes the programs at home on a system: links in sbin, a rule for udev, completion, a magic
# file and man pages.
configure_file(${CMAKE_CURRENT_LIST_DIR}/links.cmake.in links.cmake @ONLY)
install(SCRIPT ${PROJECT_BINARY_DIR}/links.cmake)

install(FILES ${CMAKE_CURRENT_LIST_DIR}/siltfs.magic DESTINATION ${CMAKE_INSTALL_DATADIR}/siltfs)

# bash and fish load the file that is named after the command. Debian's zsh looks in one directory
# under /usr, and every zsh in the other under /usr/local.
foreach(directory site-functions vendor-completions)
  install(FILES ${CMAKE_CURRENT_LIST_DIR}/completion.zsh RENAME _siltfs
    DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/${directory})
endforeach()
foreach(program siltfs mkfs.siltfs fsck.siltfs)
  install(FILES ${CMAKE_CURRENT_LIST_DIR}/completion.bash RENAME ${program}
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
  install(FILES ${CMAKE_CURRENT_LIST_DIR}/completion.fish RENAME ${program}.fish
    DESTINATION ${CMAKE_INSTALL_DATADIR}/fish/vendor_completions.d)
endforeach()

install(FILES README.md TYPE DOC)
file(GLOB documents CONFIGURE_DEPENDS docs/*.md docs/*.svg)
install(FILES ${documents} DESTINATION ${CMAKE_INSTALL_DOCDIR}/docs)

find_program(SCDOC scdoc)
if(NOT SCDOC)
  message(STATUS "scdoc is not installed, so there will be no man pages")
  return()
endif()
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/man)
file(GLOB page_sources CONFIGURE_DEPENDS docs/man/*.scd)
foreach(source ${page_sources})
  get_filename_component(name ${source} NAME_WLE)
  string(REGEX MATCH "[0-9]$" section ${name})
  set(page ${PROJECT_BINARY_DIR}/man/${name})
  add_custom_command(OUTPUT ${page} COMMAND ${SCDOC} < ${source} > ${page} DEPENDS ${source})
  install(FILES ${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
  list(APPEND pages ${page})
endforeach()
add_custom_target(man_pages ALL DEPENDS ${pages})
add_dependencies(programs man_pages)
