cmake_minimum_required(VERSION 3.16)
project(siltfs VERSION 0.1.0 LANGUAGES C
        DESCRIPTION "FUSE file system for very many small files")

option(SILTFS_TESTS "Build the tests, if Check is installed" ON)
option(SILTFS_WERROR "Treat warnings in the source as errors" OFF)
set(SILTFS_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")
set(SILTFS_LIBFUSE "" CACHE PATH "The prefix of a libfuse to test with, instead of the system's")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()
# Assertions guard the only copy of people's files, so they stay on.
string(REPLACE "-DNDEBUG" "" CMAKE_C_FLAGS_RELWITHDEBINFO "${CMAKE_C_FLAGS_RELWITHDEBINFO}")
string(REPLACE "-DNDEBUG" "" CMAKE_C_FLAGS_RELEASE "${CMAKE_C_FLAGS_RELEASE}")

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

include(GNUInstallDirs)
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash>=0.8)
pkg_check_modules(ZSTD REQUIRED IMPORTED_TARGET libzstd)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson>=2.13)
pkg_check_modules(ARCHIVE REQUIRED IMPORTED_TARGET libarchive)
pkg_check_modules(UTF8PROC REQUIRED IMPORTED_TARGET libutf8proc)
pkg_check_modules(BLKID REQUIRED IMPORTED_TARGET blkid>=2.32)
pkg_check_modules(CODECS REQUIRED IMPORTED_TARGET zlib liblzma>=5.4 liblz4)
pkg_check_modules(EXPAT REQUIRED IMPORTED_TARGET expat)
pkg_check_modules(CURL REQUIRED libcurl>=7.88)
pkg_check_modules(CRYPTO REQUIRED libcrypto>=3)
pkg_check_modules(SODIUM REQUIRED libsodium>=1.0.18)
find_package(BZip2 REQUIRED)

add_library(fuse INTERFACE)
if(SILTFS_LIBFUSE)
  # Only the library is copied, since the loader would take whatever lay beside it too.
  file(GLOB fuse_files ${SILTFS_LIBFUSE}/lib/libfuse3.so*)
  if(NOT fuse_files)
    message(FATAL_ERROR "There is no libfuse3.so in ${SILTFS_LIBFUSE}/lib")
  endif()
  file(COPY ${fuse_files} DESTINATION ${PROJECT_BINARY_DIR}/libfuse)
  target_include_directories(fuse SYSTEM INTERFACE ${SILTFS_LIBFUSE}/include/fuse3)
  target_link_libraries(fuse INTERFACE ${PROJECT_BINARY_DIR}/libfuse/libfuse3.so)
  set(CMAKE_INSTALL_RPATH ${PROJECT_BINARY_DIR}/libfuse)
else()
  pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET fuse3>=3.14)
  target_link_libraries(fuse INTERFACE PkgConfig::FUSE)
endif()

include_directories(${PROJECT_SOURCE_DIR})
add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 SILTFS_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra)
if(SILTFS_SANITIZE)
  add_compile_options(-fsanitize=${SILTFS_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${SILTFS_SANITIZE})
  # Reports need only line numbers. A Debug build also describes variables.
  string(APPEND CMAKE_C_FLAGS_RELWITHDEBINFO " -g1")
endif()
if(SILTFS_SANITIZE MATCHES "address" AND CMAKE_C_COMPILER_ID STREQUAL "GNU")
  # The tests start programs thousands of times, and this leaves the loader less to do.
  string(APPEND CMAKE_EXE_LINKER_FLAGS " -no-pie -static-libasan -static-libubsan -rdynamic")
endif()
if(SILTFS_SANITIZE MATCHES "fuzzer")
  add_compile_options(-fno-sanitize-coverage=trace-cmp) # there are no magic numbers to find
endif()

# The product is held to stricter warnings than the tests are.
function(siltfs_strict target)
  target_compile_options(${target} PRIVATE -Wconversion -Wshadow -Wstrict-prototypes
                         -Wmissing-prototypes $<$<BOOL:${SILTFS_WERROR}>:-Werror>)
endfunction()

# A layer is every source file under one folder.
function(siltfs_layer target folder)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*.c)
  list(FILTER sources EXCLUDE REGEX "_main\\.c$")
  add_library(${target} STATIC ${sources})
  target_link_libraries(${target} PUBLIC ${ARGN})
  siltfs_strict(${target})
endfunction()

siltfs_layer(silt kv PkgConfig::XXHASH PkgConfig::ZSTD Threads::Threads m)
# It loads these only for a bucket or for encryption, so it takes their headers and is not linked to
# them. libsodium's headers do not give its soname.
target_include_directories(silt SYSTEM PUBLIC ${CURL_INCLUDE_DIRS} ${CRYPTO_INCLUDE_DIRS}
                           ${EXPAT_INCLUDE_DIRS} ${JANSSON_INCLUDE_DIRS} ${SODIUM_INCLUDE_DIRS})
execute_process(COMMAND ${CMAKE_OBJDUMP} -p ${SODIUM_LINK_LIBRARIES} OUTPUT_VARIABLE sodium_headers)
if(NOT sodium_headers MATCHES "SONAME +(libsodium[^\n]+)")
  message(FATAL_ERROR "${SODIUM_LINK_LIBRARIES} is not a shared libsodium")
endif()
set(SODIUM_SONAME ${CMAKE_MATCH_1})
target_compile_definitions(silt PRIVATE SODIUM_SONAME="${SODIUM_SONAME}")
include(CheckLibraryExists)
check_library_exists("${XXHASH_LINK_LIBRARIES}" XXH3_64bits_dispatch "" XXHASH_DISPATCHES)
target_compile_definitions(silt PRIVATE $<$<BOOL:${XXHASH_DISPATCHES}>:XXHASH_DISPATCHES>)
siltfs_layer(siltfs_meta meta silt PkgConfig::UTF8PROC)
siltfs_layer(siltfs_fs fs siltfs_meta fuse PkgConfig::JANSSON)
siltfs_layer(siltfs_tools tools siltfs_fs PkgConfig::ARCHIVE PkgConfig::CODECS BZip2::BZip2
             PkgConfig::EXPAT PkgConfig::BLKID)
target_compile_definitions(siltfs_fs PUBLIC FUSE_USE_VERSION=314)
if(SILTFS_SANITIZE)
  target_sources(siltfs_tools INTERFACE tests/sanitizer_options.c)
endif()

# Everything that is installed.
add_custom_target(programs)
function(siltfs_program name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE siltfs_tools)
  target_link_options(${name} PRIVATE LINKER:--as-needed)
  siltfs_strict(${name})
  add_dependencies(programs ${name})
  install(TARGETS ${name} DESTINATION ${CMAKE_INSTALL_BINDIR})
endfunction()

siltfs_program(siltfs tools/siltfs_main.c)
siltfs_program(fsck.siltfs tools/fsck_main.c)
siltfs_program(mount.siltfs tools/mount_main.c)
siltfs_program(mkfs.siltfs mkfs/mkfs_main.c mkfs/precautions.c mkfs/signatures.c)

include(tools/packaging/library.cmake)
include(tools/packaging/system.cmake)
include(tools/packaging/deb.cmake)

pkg_check_modules(CHECK IMPORTED_TARGET check>=0.13)
if(SILTFS_TESTS AND CHECK_FOUND)
  enable_testing()
  add_subdirectory(tests)
endif()
