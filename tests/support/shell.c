/* Output goes to a file, so that a daemon left running cannot keep a pipe open. */
#include "tests/support/shell.h"

#include <fcntl.h>
#include <jansson.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static char output[1 << 16];

int shell_status(const char *script) {
    char *whole;
    expect(
        asprintf(&whole,
                 "PATH='%s':$PATH:/usr/sbin:/sbin; SOURCE='%s'; export LC_ALL=C; set -eo pipefail;"
                 "trap 'echo \"failed: $BASH_COMMAND\"' ERR; %s",
                 PROGRAMS_DIR, SOURCE_DIR, script) > 0);
    int captured = memfd_create("output", MFD_CLOEXEC), status;
    pid_t child = fork();
    if (child == 0) {
        dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
        dup2(captured, STDOUT_FILENO);
        dup2(captured, STDERR_FILENO);
        execlp("bash", "bash", "-c", whole, NULL);
        _exit(127);
    }
    expect(waitpid(child, &status, 0) == child);
    ssize_t size = pread(captured, output, sizeof output - 1, 0);
    output[size > 0 ? size : 0] = '\0';
    close(captured);
    free(whole);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

const char *shell_output(void) {
    return output;
}

void expect_refusal(const char *command, int status, const char *cause) {
    char script[1024];
    snprintf(script, sizeof script, "trap - ERR; %s", command);
    int got = shell_status(script);
    const char *newline = strchr(output, '\n');
    if (got != status || !strstr(output, cause) || !newline || newline[1])
        fail_test("'%s' should exit %d with one line about \"%s\", but exited %d with: %s", command,
                  status, cause, got, output);
}

int64_t stat_field(const char *target, const char *name) {
    char script[256];
    snprintf(script, sizeof script, "siltfs stat --json %s", target);
    sh(script);
    json_t *stats = json_loads(output, 0, NULL);
    expect(json_is_integer(json_object_get(stats, name)));
    int64_t value = json_integer_value(json_object_get(stats, name));
    json_decref(stats);
    return value;
}
