file(GLOB support CONFIGURE_DEPENDS support/*.c)
list(FILTER support EXCLUDE REGEX "steady_clock")
add_library(test_support STATIC ${support})
target_link_libraries(test_support PUBLIC siltfs_tools PkgConfig::CHECK)
target_compile_definitions(test_support PUBLIC
  PROGRAMS_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}" SOURCE_DIR="${PROJECT_SOURCE_DIR}")
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

# One program for each folder of tests, named after it.
foreach(folder durability fs bucket sim meta kv fuzz tools)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.c)
  list(FILTER sources EXCLUDE REGEX "_main\\.c$")
  add_executable(test_${folder} ${sources})
  target_link_libraries(test_${folder} PRIVATE test_support)
  add_dependencies(test_${folder} programs)
  add_test(NAME ${folder} COMMAND test_${folder})
  set_tests_properties(${folder} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 0)
endforeach()

# These tests install the build, and compile against the library in the way that it was compiled.
if(SILTFS_SANITIZE)
  set(sanitizer_flags -fsanitize=${SILTFS_SANITIZE})
endif()
target_compile_definitions(test_tools PRIVATE BUILD_DIR="${PROJECT_BINARY_DIR}"
  CMAKE_PROGRAM="${CMAKE_COMMAND}" C_COMPILER="${CMAKE_C_COMPILER}"
  SANITIZER_FLAGS="${sanitizer_flags}")

file(GLOB sources CONFIGURE_DEPENDS fuzz/*.c)
list(FILTER sources EXCLUDE REGEX "_test\\.c$")
add_executable(fuzzer EXCLUDE_FROM_ALL ${sources})
target_link_libraries(fuzzer PRIVATE test_support)
target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)
if(SILTFS_SANITIZE MATCHES "fuzzer")
  target_compile_options(test_support PRIVATE -fno-sanitize=all) # it would take most of the time
endif()

# The linker sends these calls to the tests, so the product needs no switches for them.
foreach(program test_durability test_fuzz fuzzer)
  target_sources(${program} PRIVATE support/steady_clock.c)
  target_link_options(${program} PRIVATE LINKER:--wrap=clock_gettime)
endforeach()
foreach(call malloc calloc realloc open64 pwrite64)
  target_link_options(test_durability PRIVATE LINKER:--wrap=${call})
endforeach()
foreach(call aead_encrypt key_stretch entropy_draw)
  target_link_options(test_kv PRIVATE LINKER:--wrap=${call})
endforeach()
foreach(program test_fuzz fuzzer)
  target_link_options(${program} PRIVATE LINKER:--wrap=checksum,--wrap=checksum_is_sealed)
  target_link_options(${program} PRIVATE LINKER:--wrap=key_stretch,--wrap=entropy_draw)
endforeach()
foreach(call clock_gettime nanosleep getrandom open64 pwrite64 ftruncate64 fallocate64 mkdir
             unlink unlinkat rename fsync fdatasync)
  target_link_options(test_sim PRIVATE LINKER:--wrap=${call})
endforeach()

add_executable(s3_proxy bucket/proxy/main.c bucket/proxy/control.c bucket/proxy/http.c)
target_link_libraries(s3_proxy PRIVATE silt)
add_dependencies(test_bucket s3_proxy)
target_compile_definitions(test_bucket PRIVATE PROXY_DIR="${CMAKE_CURRENT_BINARY_DIR}")

# A mount namespace that one of these made would copy the other's mounts, and keep its daemons alive.
set_tests_properties(fs bucket PROPERTIES RESOURCE_LOCK mounts)

add_subdirectory(bench)
