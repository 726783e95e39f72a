# libsilt as others get it: shared and static, with a pkg-config file and a CMake package.
#
# The target `silt` is for this project's own layers, which also use its internals. Each public
# library is made from one object in which only the functions of silt.h are still global.
include(CMakePackageConfigHelpers)

set(library_dir ${PROJECT_BINARY_DIR}/lib)
set_target_properties(silt PROPERTIES OUTPUT_NAME silt_internal POSITION_INDEPENDENT_CODE ON)
target_compile_options(silt PRIVATE -fno-semantic-interposition
                       -fno-lto) # objcopy cannot hide what has not been compiled yet

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS kv/silt.h)
file(READ kv/silt.h header)
string(REGEX MATCHALL "silt_[a-z0-9_]+\\(" exports "${header}")
list(TRANSFORM exports REPLACE "\\(" "\n")
string(JOIN "" exports ${exports})
file(GENERATE OUTPUT ${library_dir}/exports CONTENT "${exports}")

# Only the shared xxhash has the variants that pick instructions at run time.
foreach(variant 64bits 64bits_withSeed 64bits_withSecret 64bits_update)
  list(APPEND static_edits --redefine-sym XXH3_${variant}_dispatch=XXH3_${variant})
endforeach()

set(silt_needs ${XXHASH_LDFLAGS} ${ZSTD_LDFLAGS} -pthread -lm)
foreach(kind shared static)
  set(object ${library_dir}/silt_${kind}.o)
  add_custom_command(OUTPUT ${object}
    COMMAND ${CMAKE_LINKER} -r --whole-archive $<TARGET_FILE:silt> -o ${object}
    COMMAND ${CMAKE_OBJCOPY} --keep-global-symbols=${library_dir}/exports ${${kind}_edits} ${object}
    DEPENDS silt ${library_dir}/exports VERBATIM)
  string(TOUPPER ${kind} type)
  add_library(silt_${kind} ${type} ${object})
  add_dependencies(programs silt_${kind})
  target_link_libraries(silt_${kind} PRIVATE ${silt_needs})
  set_target_properties(silt_${kind} PROPERTIES OUTPUT_NAME silt LINKER_LANGUAGE C
    LIBRARY_OUTPUT_DIRECTORY ${library_dir} ARCHIVE_OUTPUT_DIRECTORY ${library_dir})
endforeach()
target_link_options(silt_shared PRIVATE LINKER:-z,nodelete) # it may have a signal handler
set_target_properties(silt_shared PROPERTIES EXPORT_NAME silt VERSION ${PROJECT_VERSION}
  SOVERSION ${PROJECT_VERSION_MAJOR})

install(TARGETS silt_shared silt_static EXPORT silt
  INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES kv/silt.h TYPE INCLUDE)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/silt)
install(EXPORT silt NAMESPACE silt:: FILE silt-config.cmake DESTINATION ${package_dir})
write_basic_package_version_file(${library_dir}/silt-config-version.cmake
  COMPATIBILITY SameMajorVersion)
install(FILES ${library_dir}/silt-config-version.cmake DESTINATION ${package_dir})

# The prefix may be chosen as late as `cmake --install`, so the file finds it from where it lies.
file(RELATIVE_PATH pc_to_include ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
  ${CMAKE_INSTALL_FULL_INCLUDEDIR})
string(JOIN " " pc_private_libraries ${silt_needs})
configure_file(${CMAKE_CURRENT_LIST_DIR}/silt.pc.in ${library_dir}/silt.pc @ONLY)
install(FILES ${library_dir}/silt.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
