/* A signal is held back until the echo is on again. */
#include "tools/cli/terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <unistd.h>

#include "meta/base/text.h"

enum { SIGNAL_COUNT = 5, RECHECK_MS = 100 };

static const int signals[SIGNAL_COUNT] = {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGTSTP};

static volatile sig_atomic_t caught;

struct handling {
    struct sigaction actions[SIGNAL_COUNT];
    sigset_t mask;
};

static void note_signal(int number) {
    caught = number;
}

static void catch_signals(struct handling *before) {
    sigset_t set;
    sigemptyset(&set);
    caught = 0;
    for (size_t i = 0; i < SIGNAL_COUNT; i++) {
        sigaction(signals[i], NULL, &before->actions[i]);
        if (before->actions[i].sa_handler != SIG_IGN)
            sigaction(signals[i], &(struct sigaction){.sa_handler = note_signal}, NULL);
        sigaddset(&set, signals[i]);
    }
    pthread_sigmask(SIG_UNBLOCK, &set, &before->mask);
}

static void release_signals(const struct handling *before) {
    pthread_sigmask(SIG_SETMASK, &before->mask, NULL);
    for (size_t i = 0; i < SIGNAL_COUNT; i++)
        sigaction(signals[i], &before->actions[i], NULL);
    if (caught)
        raise(caught);
}

/* Another thread may take the signal, and leave this one waiting. */
static int read_line(int fd, struct passphrase *answer) {
    for (answer->size = 0; !caught && answer->size <= TERMINAL_LINE_MAX;) {
        if (poll(&(struct pollfd){fd, POLLIN, 0}, 1, RECHECK_MS) <= 0)
            continue;
        if (read(fd, answer->bytes + answer->size, 1) != 1)
            return -ECANCELED;
        if (answer->bytes[answer->size] == '\n')
            return 0;
        answer->size++;
    }
    return caught ? -ECANCELED : -E2BIG;
}

/* The two ends of a pipeline may both ask, so they take turns. All terminals share the file, and
 * each session locks a byte of its own. */
static void set_turn(int fd, int16_t type) {
    fcntl(fd, F_OFD_SETLKW,
          &(struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = getsid(0), .l_len = 1});
}

static int ask_quietly(int fd, const char *prompt, struct passphrase *answer) {
    struct termios usual;
    if (tcgetattr(fd, &usual) != 0)
        return -ENOTTY;
    struct termios quiet = usual;
    quiet.c_iflag |= ICRNL;
    quiet.c_lflag = (quiet.c_lflag | ICANON) & ~(tcflag_t)(ECHO | ECHONL);
    if (tcsetattr(fd, TCSANOW, &quiet) != 0)
        return -ENOTTY;
    dprintf(fd, "%s", prompt);
    int error = read_line(fd, answer);
    tcsetattr(fd, error ? TCSAFLUSH : TCSANOW, &usual);
    dprintf(fd, "\n");
    return error;
}

/* A job that is stopped must not keep its turn. */
static int ask_once(int fd, const char *prompt, struct passphrase *answer) {
    if (tcgetpgrp(fd) != getpgrp())
        return -ENOTTY;
    set_turn(fd, F_WRLCK);
    struct handling before;
    catch_signals(&before);
    int error = ask_quietly(fd, prompt, answer);
    set_turn(fd, F_UNLCK);
    release_signals(&before);
    return error;
}

int terminal_ask(const char *prompt, struct passphrase *answer) {
    char *escaped = text_escape(prompt);
    int fd = escaped ? open("/dev/tty", O_RDWR | O_CLOEXEC) : -1;
    int error = escaped ? -ENOTTY : -ENOMEM;
    if (fd >= 0) {
        do
            error = ask_once(fd, escaped, answer);
        while (error == -ECANCELED && caught == SIGTSTP);
        close(fd);
    }
    free(escaped);
    return error;
}
