/* A child process. Its arguments and its standard error may hold secrets, so neither is shown. */
#include "kv/s3/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "kv/base/worker.h"
#include "kv/s3/text.h"

enum { OUTPUT_MAX_BYTES = 64 << 10, READ_BYTES = 4096, POLL_MS = 10 };

static void take_quoted(struct cursor *cursor, uint8_t quote, struct buffer *words) {
    for (uint8_t byte; (byte = cursor_u8(cursor)) != quote && !cursor->failed;) {
        bool is_escape = byte == '\\' && quote == '"' && cursor->left > 0 &&
                         (cursor->data[0] == '"' || cursor->data[0] == '\\');
        buffer_put_u8(words, is_escape ? cursor_u8(cursor) : byte);
    }
}

static void take_word(struct cursor *cursor, struct buffer *words) {
    while (cursor->left > 0 && cursor->data[0] != ' ' && cursor->data[0] != '\t') {
        uint8_t byte = cursor_u8(cursor);
        if (byte == '"' || byte == '\'')
            take_quoted(cursor, byte, words);
        else
            buffer_put_u8(words, byte == '\\' ? cursor_u8(cursor) : byte);
    }
    buffer_put_u8(words, 0);
}

size_t process_split(struct slice command, struct buffer *words) {
    struct cursor cursor = cursor_over(command);
    size_t count = 0;
    while (cursor.left > 0) {
        if (cursor.data[0] == ' ' || cursor.data[0] == '\t') {
            cursor_u8(&cursor);
        } else {
            take_word(&cursor, words);
            count++;
        }
    }
    return cursor.failed ? 0 : count;
}

/* The caller's input may be an archive, and its descriptors hold locks, so the child gets none. */
static int plan_files(posix_spawn_file_actions_t *actions, int output_fd, const char *directory) {
    int error = posix_spawn_file_actions_adddup2(actions, output_fd, STDOUT_FILENO);
    if (!error)
        error = posix_spawn_file_actions_addopen(actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    if (!error)
        error = posix_spawn_file_actions_addopen(actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    if (!error)
        error = posix_spawn_file_actions_addclosefrom_np(actions, STDERR_FILENO + 1);
    if (!error && directory && access(directory, X_OK) == 0)
        error = posix_spawn_file_actions_addchdir_np(actions, directory);
    return -error;
}

static void plan_signals(posix_spawnattr_t *attributes) {
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);
    posix_spawnattr_setsigmask(attributes, &none);
    posix_spawnattr_setsigdefault(attributes, &all);
    posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
}

struct launch {
    char **arguments;
    const char *directory;
    int output_fd;
    pid_t child;
    int error;
};

static void *launch_child(void *argument) {
    struct launch *launch = argument;
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    plan_signals(&attributes);
    launch->error = plan_files(&actions, launch->output_fd, launch->directory);
    if (!launch->error)
        launch->error = -posix_spawnp(&launch->child, launch->arguments[0], &actions, &attributes,
                                      launch->arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return NULL;
}

/* The calling thread may have a low priority and one processor for the moment. A new thread has
 * the program's usual ones to pass on. */
static int spawn(char *words, size_t count, const char *directory, int output_fd, pid_t *child) {
    struct launch launch = {calloc(count + 1, sizeof(char *)), directory, output_fd, 0, 0};
    if (!launch.arguments)
        return -ENOMEM;
    for (size_t i = 0, at = 0; i < count; at += strlen(launch.arguments[i++]) + 1)
        launch.arguments[i] = words + at;
    pthread_t thread;
    int error = thread_start(&thread, launch_child, &launch);
    if (!error)
        pthread_join(thread, NULL);
    free(launch.arguments);
    *child = launch.child;
    return error ? error : launch.error;
}

/* Waits a moment for more. At the end of the output it stops watching the pipe. */
static bool read_more(struct pollfd *pipe_end, int wait_ms, struct buffer *output) {
    uint8_t bytes[READ_BYTES];
    if (poll(pipe_end, 1, wait_ms) <= 0)
        return false;
    ssize_t got = read(pipe_end->fd, bytes, sizeof bytes);
    if (got > 0)
        buffer_put_bytes(output, bytes, (size_t)got);
    else
        pipe_end->fd = -1;
    return got > 0 && !output->failed && output->size <= OUTPUT_MAX_BYTES;
}

static int check_running(struct object_call *call, uint64_t start_ms, const struct buffer *output) {
    if (output->size > OUTPUT_MAX_BYTES)
        return fail_with(call->cause, -EINVAL, "credential_process prints too much");
    if (object_call_is_cancelled(call))
        return fail_with(call->cause, -EAGAIN, "the request was cancelled");
    if (clock_ms() - start_ms >= call->patience_ms)
        return fail_with(call->cause, -ETIMEDOUT, "credential_process did not finish in %g s",
                         call->patience_ms / 1000.0);
    return buffer_error(output);
}

/* In a program that ignores SIGCHLD the status is lost, and the output alone decides. */
static int await(pid_t child, int fd, struct object_call *call, struct buffer *output,
                 int *status) {
    struct pollfd pipe_end = {.fd = fd, .events = POLLIN};
    uint64_t start_ms = clock_ms();
    while (waitpid(child, status, WNOHANG) == 0) {
        read_more(&pipe_end, POLL_MS, output);
        int error = check_running(call, start_ms, output);
        if (error) {
            kill(child, SIGKILL);
            TEMP_FAILURE_RETRY(waitpid(child, NULL, 0));
            return error;
        }
    }
    while (read_more(&pipe_end, 0, output))
        continue;
    return buffer_error(output);
}

static int run_words(char *words, size_t count, const char *directory, struct object_call *call,
                     struct buffer *output) {
    int ends[2], status = 0;
    pid_t child = 0;
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail_with(call->cause, -EMFILE, "cannot run credential_process: %s",
                         strerror(errno));
    int error = spawn(words, count, directory, ends[1], &child);
    close(ends[1]);
    if (error) /* the first word may be an attempt to set a variable to a secret */
        error = fail_with(call->cause, -EINVAL, "cannot run the credential_process %.*s: %s",
                          (int)strcspn(words, "="), words, strerror(-error));
    else
        error = await(child, ends[0], call, output, &status);
    close(ends[0]);
    if (error || status == 0)
        return error;
    return fail_with(call->cause, -EACCES,
                     "the credential_process %s ended with %s %d; run it to see why", words,
                     WIFEXITED(status) ? "status" : "signal",
                     WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status));
}

int process_run(struct slice command, const char *directory, struct object_call *call,
                struct buffer *output) {
    struct buffer words = {0};
    size_t count = process_split(command, &words);
    int error = buffer_error(&words);
    if (!error && count == 0)
        error =
            fail_with(call->cause, -EINVAL, "credential_process has a quote that is not closed");
    if (!error)
        error = run_words((char *)words.data, count, directory, call, output);
    buffer_free(&words);
    return error;
}
