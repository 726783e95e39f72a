/* Makes a test of each function test_NAME in the files *_test.sh, and has `scene` run it. */
#include <glob.h>
#include <limits.h>

#include "tests/support/shell.h"

enum { SCRIPTED_MAX = 256, NAME_BYTES = 200 };

static struct scripted {
    TTest test;
    char name[NAME_BYTES], path[PATH_MAX];
} scripted[SCRIPTED_MAX];

static void run_scripted(int repeat) {
    (void)repeat;
    const struct scripted *one = scripted;
    while (strcmp(one->name, tcase_name()) != 0)
        one++;
    char script[2 * PATH_MAX];
    snprintf(
        script, sizeof script,
        "trap - ERR; SILTFS_SEED=%ju timeout -s KILL 180 \"$SOURCE/tests/bucket/scene\" '%s' %s",
        (uintmax_t)test_seed(), one->path, one->name);
    sh(script);
    const char *skipped = strstr(shell_output(), "SKIPPED");
    if (skipped)
        fputs(skipped, stdout);
}

static void register_file(const char *path) {
    static int count;
    FILE *file = fopen(path, "r");
    char line[512];
    for (int number = 1; file && fgets(line, sizeof line, file); number++) {
        if (count == SCRIPTED_MAX)
            abort();
        struct scripted *one = &scripted[count];
        if (sscanf(line, "test_%199[a-z0-9_]", one->name) != 1)
            continue;
        snprintf(one->path, sizeof one->path, "%s", path);
        one->test = (TTest){one->name, run_scripted, one->path, number};
        test_register(&one->test, 1);
        count++;
    }
    if (!file || fclose(file) != 0)
        abort();
}

__attribute__((constructor)) static void register_files(void) {
    glob_t found;
    if (glob(SOURCE_DIR "/tests/bucket/*_test.sh", 0, NULL, &found) != 0)
        abort();
    for (size_t i = 0; i < found.gl_pathc; i++)
        register_file(found.gl_pathv[i]);
    globfree(&found);
}
