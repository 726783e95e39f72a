/* The status line is cleared before anything else is printed. */
#include "tools/print/console.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <string.h>
#include <sys/ioctl.h>
#include <syslog.h>
#include <unistd.h>

#include "kv/base/sigbus.h"
#include "meta/base/text.h"
#include "tools/print/secrets.h"

static const char *program_name = "siltfs";
static atomic_bool logs_to_syslog;
static atomic_bool has_status;

/* If stderr were closed the image could get its number, and have messages written into it. */
static void occupy_standard_descriptors(void) {
    int fd;
    do
        fd = open("/dev/null", O_RDWR);
    while (fd >= 0 && fd <= STDERR_FILENO);
    if (fd >= 0)
        close(fd);
}

void console_start(const char *program) {
    program_name = program;
    signal(SIGPIPE, SIG_DFL); /* a reader that has seen enough ends us in silence */
    sigbus_handle_for_writes();
    occupy_standard_descriptors();
}

int console_version(void) {
    printf("%s %s (format %d)\n", program_name, SILTFS_VERSION, SILT_FORMAT_VERSION);
    return EXIT_SUCCESS;
}

void console_use_syslog(void) {
    openlog("siltfs", LOG_PID, LOG_DAEMON);
    logs_to_syslog = true;
}

void console_clear_status(void) {
    if (atomic_exchange(&has_status, false))
        fputs("\r\033[K", stderr);
}

/* Returns null if memory is short. */
__attribute__((format(printf, 1, 0))) static char *format_safely(const char *format,
                                                                 va_list arguments) {
    char *raw;
    if (vasprintf(&raw, format, arguments) < 0)
        return NULL;
    secrets_strip(raw);
    char *line = text_escape(raw);
    free(raw);
    return line;
}

/* Frees the line. */
static void complain(char *line, bool with_hint) {
    const char *text = line ? line : "out of memory";
    console_clear_status();
    if (logs_to_syslog)
        syslog(LOG_ERR, "%s", text);
    else if (with_hint)
        fprintf(stderr, "%s: %s; see '%s --help'\n", program_name, text, program_name);
    else
        fprintf(stderr, "%s: %s\n", program_name, text);
    free(line);
}

int console_fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    complain(format_safely(format, arguments), false);
    va_end(arguments);
    return EXIT_FAILURE;
}

int console_misuse(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    complain(format_safely(format, arguments), true);
    va_end(arguments);
    return EXIT_MISUSE;
}

void console_print(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char *line = format_safely(format, arguments);
    va_end(arguments);
    console_clear_status();
    if (line)
        puts(line);
    else
        complain(NULL, false);
    free(line);
}

static void say(void *image, const char *message) {
    console_fail("%s: %s", (const char *)image, message);
}

struct silt_reporter console_reporter(const char *image) {
    return (struct silt_reporter){say, (void *)image};
}

bool console_has_screen(void) {
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && terminal && strcmp(terminal, "dumb") != 0;
}

bool console_has_colour(void) {
    const char *refusal = getenv("NO_COLOR");
    return console_has_screen() && !(refusal && *refusal);
}

int console_write(void *context, struct slice bytes) {
    (void)context;
    if (bytes.size == 0 || fwrite(bytes.data, 1, bytes.size, stdout) == bytes.size)
        return 0;
    console_finish(EXIT_FAILURE);
    return -ECANCELED;
}

/* A line that wrapped could not be taken back. */
void console_status(const char *line) {
    struct winsize size = {0};
    pid_t foreground = tcgetpgrp(STDERR_FILENO);
    if (foreground > 0 && foreground != getpgrp())
        return;
    ioctl(STDERR_FILENO, TIOCGWINSZ, &size);
    has_status = true;
    fprintf(stderr, "\r\033[K%.*s", size.ws_col ? size.ws_col - 1 : INT16_MAX, line);
}

int console_finish(int status) {
    console_clear_status();
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    status = console_fail("cannot write the output: %s", strerror(errno));
    __fpurge(stdout);
    clearerr(stdout);
    return status;
}
