/* The one server that all the tests share, and the environment that leads to it. */
#include <unistd.h>

#include "tests/support/shell.h"

const char *suite_obstacle(void) {
    static char cause[512];
    if (access("/dev/fuse", R_OK | W_OK) != 0)
        return "/dev/fuse cannot be opened";
    if (shell_status("trap - ERR; \"$SOURCE/tools/install-servers\" minio > /dev/null") == 0)
        return NULL;
    snprintf(cause, sizeof cause, "the tests on a bucket: %.*s", (int)strcspn(shell_output(), "\n"),
             shell_output());
    return cause;
}

/* A new mount namespace would copy another test's mount, and keep its daemon from ending. */
bool suite_is_serial(void) {
    return true;
}

static bool adopt_environment(const char *path) {
    FILE *file = fopen(path, "r");
    if (!file)
        return false;
    clearenv();
    char *entry = NULL;
    for (size_t capacity = 0; getdelim(&entry, &capacity, '\0', file) > 0;) {
        char *value = entry;
        const char *name = strsep(&value, "=");
        setenv(name, value, true);
    }
    free(entry);
    return fclose(file) == 0;
}

bool suite_set_up(const char *directory) {
    if (chdir(directory) == 0 &&
        shell_status("PATH='" PROXY_DIR "':$PATH; export SOURCE;"
                     ". \"$SOURCE/tests/bucket/suite.sh\"; set_up_suite; env -0 > environment") ==
            0)
        return adopt_environment("environment");
    printf("The server could not be started: %s\n", shell_output());
    return false;
}

void suite_clean_up(const char *directory) {
    if (chdir(directory) != 0 ||
        shell_status(". \"$SOURCE/tests/bucket/suite.sh\"; clean_up_suite") != 0)
        printf("Something may be left in %s: %s\n", directory, shell_output());
}
