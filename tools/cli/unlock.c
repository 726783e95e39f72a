/* A passphrase is only ever in secret memory, but registers and the stack may keep parts of it. */
#include "tools/cli/unlock.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "kv/base/file_io.h"
#include "kv/crypt/key_slot.h"
#include "tools/cli/terminal.h"
#include "tools/print/console.h"
#include "tools/print/secrets.h"

static const char *key_file;
static struct passphrase *from_variable;
static struct passphrase *own;
static int parent_fd = -1;

/* The limit does not bind a core_pattern that is a pipe, nor a debugger. The filter does. */
static void forbid_core_dumps(void) {
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    int fd = open("/proc/self/coredump_filter", O_WRONLY | O_CLOEXEC);
    if (fd >= 0) {
        file_write_at(fd, 0, slice_of_text("0"));
        close(fd);
    }
}

static struct passphrase *make_room(void) {
    forbid_core_dumps();
    struct passphrase *passphrase = passphrase_new();
    if (!passphrase)
        console_fail("not enough memory for a passphrase");
    return passphrase;
}

void unlock_forget(void) {
    key_slot_remember((struct silt_passphrase){0});
    passphrase_free(own);
    passphrase_free(from_variable);
    own = from_variable = NULL;
}

void unlock_start(void) {
    atexit(unlock_forget);
    char *text = getenv(PASSPHRASE_VARIABLE);
    from_variable = text ? make_room() : NULL;
    if (from_variable)
        passphrase_set(from_variable, text);
    if (text) {
        explicit_bzero(text, strlen(text));
        unsetenv(PASSPHRASE_VARIABLE);
    }
}

void unlock_set_key_file(const char *path) {
    key_file = path;
}

bool unlock_has_key_file(void) {
    return key_file != NULL;
}

/* ---- The terminal ---- */

struct question {
    const char *name;
    bool is_new;
    const char *remedy; /* for the lack of a terminal */
};

static bool type(const struct question *question, const char *words, struct passphrase *answer) {
    const char *name = question->name;
    char *prompt;
    int error = -ENOMEM;
    if (asprintf(&prompt, "%s for %s: ", words, name) >= 0) {
        secrets_strip(prompt);
        error = terminal_ask(prompt, answer);
        free(prompt);
    }
    if (error == -ENOTTY)
        console_fail("%s: needs a %spassphrase, and there is no terminal to ask on; %s", name,
                     question->is_new ? "new " : "", question->remedy);
    else if (error == -E2BIG)
        console_fail("%s: a passphrase of more than %d bytes cannot be typed; %s", name,
                     TERMINAL_LINE_MAX, question->remedy);
    else if (error)
        console_fail("%s: no passphrase was typed", name);
    return !error;
}

static bool is_usable(const struct passphrase *passphrase, const char *name) {
    struct silt_reporter reporter = console_reporter(name);
    return passphrase_check(passphrase_view(passphrase), &reporter) == 0;
}

static bool confirm(const struct question *question, const struct passphrase *first) {
    struct passphrase *second = make_room();
    bool is_typed = second && type(question, "The same passphrase again", second);
    bool agree = is_typed && slice_equal((struct slice){first->bytes, first->size},
                                         (struct slice){second->bytes, second->size});
    if (is_typed && !agree)
        console_fail("%s: the two passphrases differ", question->name);
    passphrase_free(second);
    return agree;
}

static bool ask(const struct question *question, struct passphrase *answer) {
    return type(question, question->is_new ? "New passphrase" : "Passphrase", answer) &&
           is_usable(answer, question->name) && (!question->is_new || confirm(question, answer));
}

/* From a file or, if that is null, the terminal. */
static struct passphrase *obtain(const struct question *question, const char *path) {
    struct silt_reporter reporter = console_reporter(question->name);
    struct passphrase *passphrase = make_room();
    if (passphrase &&
        (path ? passphrase_read_file(passphrase, path, &reporter) == 0 : ask(question, passphrase)))
        return passphrase;
    passphrase_free(passphrase);
    return NULL;
}

struct passphrase *unlock_another_passphrase(const char *name, const char *path) {
    return obtain(&(struct question){name, true, "give --new-key-file"}, path);
}

/* ---- The parent ---- */

void unlock_through(int fd) {
    parent_fd = fd;
}

void unlock_answer(int fd, const char *name) {
    const struct passphrase *passphrase = unlock_passphrase(name);
    if (passphrase)
        send(fd, passphrase->bytes, passphrase->size, MSG_NOSIGNAL);
    shutdown(fd, SHUT_WR);
}

/* The parent has explained an answer that is empty. */
static struct passphrase *ask_parent(void) {
    struct passphrase *passphrase = make_room();
    ssize_t size = -1;
    if (passphrase && send(parent_fd, &(char){UNLOCK_REQUEST}, 1, MSG_NOSIGNAL) == 1)
        size = recv(parent_fd, passphrase->bytes, sizeof passphrase->bytes, MSG_WAITALL);
    if (size > 0) {
        passphrase->size = (size_t)size;
        return passphrase;
    }
    passphrase_free(passphrase);
    return NULL;
}

/* ---- The program's own ---- */

static const struct passphrase *get_own(const char *name, bool is_new) {
    const struct question question = {
        name, is_new, "name a key file, or set " KEY_FILE_VARIABLE " or " PASSPHRASE_VARIABLE};
    const char *path = key_file ? key_file : passphrase_file_in_environment();
    if (own)
        return own;
    if (parent_fd >= 0) {
        own = ask_parent();
    } else if (path || !from_variable) {
        own = obtain(&question, path);
    } else if (is_usable(from_variable, name)) {
        own = from_variable;
        from_variable = NULL;
    }
    if (own)
        key_slot_remember(passphrase_view(own));
    return own;
}

const struct passphrase *unlock_passphrase(const char *name) {
    return get_own(name, false);
}

const struct passphrase *unlock_new_passphrase(const char *name) {
    return get_own(name, true);
}

static int supply(void *name, struct silt_passphrase *passphrase) {
    const struct passphrase *got = unlock_passphrase(name);
    if (got)
        *passphrase = passphrase_view(got);
    return got ? 0 : -ENOKEY;
}

void unlock_prepare(struct silt_options *options, const char *name) {
    options->ask_passphrase = supply;
    options->ask_context = (void *)name;
    options->needs_encryption = key_file || own;
}
