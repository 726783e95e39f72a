# `cpack -G DEB`: one package with the programs, the library and the manuals.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "siltfs developers")
set(CPACK_PACKAGE_DESCRIPTION "\
siltfs keeps source trees, package caches, maildirs and training sets in one
image file, a block device or an S3 bucket. A small file and its attributes
are one compressed, checksummed item in a key-value store. The package also
has that store as a C library, libsilt.")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION otherosfs)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# What dpkg-shlibdeps cannot see: fusermount3, and what is loaded for a bucket or for encryption.
string(REPLACE ".so." "" sodium_package ${SODIUM_SONAME})
set(CPACK_DEBIAN_PACKAGE_DEPENDS "fuse3 (>= 3.14), libcurl4 (>= 7.88) | libcurl4t64, \
libssl3 | libssl3t64, ${sodium_package}, ca-certificates")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, libxxhash-dev, libzstd-dev, lrzip, lzop")
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
include(CPack)
