/* A prompt is output that ends with a colon and a space while the echo is off. */
#include "tests/support/keyboard.h"

#include <poll.h>
#include <pty.h>
#include <sys/wait.h>
#include <unistd.h>
#include <utmp.h>

enum { RECHECK_MS = 10 };

static char screen[1 << 14];
static size_t screen_size;

static bool has_echo(int fd) {
    struct termios settings;
    expect_ok(tcgetattr(fd, &settings));
    return settings.c_lflag & ECHO;
}

static bool read_screen(int fd, int wait_ms) {
    if (poll(&(struct pollfd){fd, POLLIN, 0}, 1, wait_ms) <= 0)
        return false;
    ssize_t size = read(fd, screen + screen_size, sizeof screen - 1 - screen_size);
    screen_size += size > 0 ? (size_t)size : 0;
    screen[screen_size] = '\0';
    return size > 0;
}

/* Whoever started the tests in the background has left SIGINT ignored. */
static pid_t start(const char *script, int terminal) {
    pid_t child = fork();
    if (child != 0)
        return child;
    char *path;
    signal(SIGINT, SIG_DFL);
    if (asprintf(&path, "%s:%s", PROGRAMS_DIR, getenv("PATH")) > 0 &&
        setenv("PATH", path, true) == 0 && login_tty(terminal) == 0)
        execlp("bash", "bash", "-eo", "pipefail", "-c", script, NULL);
    _exit(127);
}

int keyboard_run(const char *script, const char *const *answers) {
    int keyboard, terminal, status;
    expect_ok(openpty(&keyboard, &terminal, NULL, NULL, NULL));
    screen[screen_size = 0] = '\0';
    for (pid_t child = start(script, terminal); waitpid(child, &status, WNOHANG) == 0;) {
        if (!read_screen(keyboard, RECHECK_MS) || screen_size < 2 ||
            strcmp(screen + screen_size - 2, ": ") != 0 || has_echo(keyboard))
            continue;
        if (!*answers)
            fail_test("it asks too often: %s", screen);
        expect_equal(write(keyboard, *answers, strlen(*answers)), strlen(*answers));
        answers++;
    }
    while (read_screen(keyboard, RECHECK_MS))
        continue;
    if (*answers || !has_echo(keyboard))
        fail_test("it has asked too seldom, or left the echo off: %s", screen);
    close(keyboard);
    close(terminal);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

const char *keyboard_screen(void) {
    return screen;
}
