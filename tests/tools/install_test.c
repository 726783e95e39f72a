/* The installed tree, and building the example of docs/library.md against it. */
#include "tests/support/shell.h"

/* Naming the component keeps this from replacing the manifest of a real installation. */
#define INSTALL "'" CMAKE_PROGRAM "' --install '" BUILD_DIR "' --component Unspecified"

static void install(void) {
    sh("DESTDIR=$PWD/stage " INSTALL " --prefix /opt/silt;"
       "test \"$(ls stage stage/opt | xargs)\" = 'stage: opt stage/opt: silt';"
       "mv stage/opt/silt prefix");
}

TEST(the_installed_programs_work_from_bin_and_sbin) {
    install();
    expect_output(
        "mkdir tree; echo text > tree/file; PATH=$PWD/prefix/sbin:/usr/sbin:/usr/bin:/bin;"
        "mkfs -t siltfs --from tree image; fsck -t siltfs $PWD/image > /dev/null;"
        "prefix/sbin/mount.siltfs -f image tree; prefix/sbin/mount.fuse.siltfs -f image "
        "tree; prefix/bin/siltfs export image | tar -xO ./file; ls prefix/bin | xargs",
        "text\nfsck.siltfs mkfs.siltfs mount.siltfs siltfs\n");
    sh("cd prefix/share/bash-completion/completions; ls siltfs mkfs.siltfs fsck.siltfs");
    sh("ls prefix/share/{zsh/site-functions/_siltfs,fish/vendor_completions.d/mkfs.siltfs.fish};"
       "file -m prefix/share/siltfs/siltfs.magic image | grep 'siltfs image';"
       "grep -F '\"/opt/silt/bin/siltfs identify' prefix/lib/udev/rules.d/61-siltfs.rules");
    sh("! command -v scdoc ||"
       "grep ^.TH prefix/share/man/{man1/siltfs.1,man8/{mkfs,fsck,mount}.siltfs.8}");
}

TEST(installing_where_sbin_is_bin_keeps_the_programs) {
    sh("mkdir -p prefix/bin; ln -s bin prefix/sbin;" INSTALL " --prefix $PWD/prefix;"
       "prefix/sbin/mkfs.siltfs image; prefix/sbin/mount.fuse.siltfs -f image prefix");
}

TEST(the_libraries_export_the_functions_of_the_header_and_nothing_else) {
    install();
    sh("'" C_COMPILER "' -E -P prefix/include/silt.h | grep -Ev '^(typedef|static| )' |"
       "  grep -Po 'silt_\\w+(?=\\()' | sort -u > declared; grep -x silt_open_sized declared;"
       "names() { nm --defined-only \"$@\" | awk 'NF == 3 { print $3 }' | sort; };"
       "names -D $(find prefix -name libsilt.so) | diff declared -;"
       "names -g $(find prefix -name libsilt.a) | diff declared -;"
       "readelf -d $(find prefix -name libsilt.so) | grep 'SONAME.*libsilt.so.[0-9]*]'");
}

#define WITH_CMAKE(library)                                                                        \
    "printf '%s\\n' 'cmake_minimum_required(VERSION 3.16)' 'project(example C)'"                   \
    "  'find_package(silt " SILTFS_VERSION " REQUIRED)' 'add_executable(example example.c)'"       \
    "  'target_link_libraries(example " library ")' > CMakeLists.txt;"                             \
    "'" CMAKE_PROGRAM "' . -DCMAKE_PREFIX_PATH=$PWD/prefix; '" CMAKE_PROGRAM "' --build ."

static const struct {
    const char *script;
    bool shared;
} builds[] = {
    {"$CC $CFLAGS -o example example.c $(pkg-config --cflags --libs silt)", true},
    /* A sanitizer's runtime cannot be linked statically. */
    {"libraries=$(pkg-config --static --libs silt); if [[ $CFLAGS == *sanitize* ]]; then"
     "  libraries=${libraries/-lsilt/-l:libsilt.a}; else libraries+=' -static'; fi;"
     "$CC $CFLAGS -o example example.c $(pkg-config --cflags silt) $libraries",
     false},
    {WITH_CMAKE("silt::silt"), true},
    {WITH_CMAKE("silt::silt_static"), false},
};

TEST_EACH(the_example_in_the_manual_builds_and_runs, COUNT_OF(builds)) {
    install();
    expect_ok(setenv("CC", C_COMPILER, true));
    expect_ok(setenv("CFLAGS", "-std=c11 -Wall -Wextra -Werror " SANITIZER_FLAGS, true));
    expect_ok(setenv("BUILD", builds[_i].script, true));
    sh("sed -n '/^```c$/,/^```$/{/^```/!p}' \"$SOURCE/docs/library.md\" > example.c;"
       "export PKG_CONFIG_PATH=$(dirname \"$(find $PWD/prefix -name silt.pc)\"); eval \"$BUILD\"");
    expect_output("LD_LIBRARY_PATH=$(dirname \"$(find prefix -name libsilt.so)\") ./example",
                  "2 items, and the sky is blue\n");
    sh("readelf -d example");
    expect_equal(strstr(shell_output(), "libsilt.so") != NULL, builds[_i].shared);
}
