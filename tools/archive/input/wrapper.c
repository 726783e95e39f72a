/* One libarchive filter, with its output read as raw data. */
#include "tools/archive/input/wrapper.h"

#include <archive.h>
#include <signal.h>
#include <stdlib.h>

struct wrapper {
    const char *name, *magic;
    int (*support)(struct archive *archive);
    const char *command; /* if there is no `support` */
};

/* Where libarchive has an lzop of its own, that leaves stored blocks unchecked. */
static const struct wrapper wrappers[] = {
    {"compress", "\x1f\x9d", archive_read_support_filter_compress, NULL},
    {"rpm", "\xed\xab\xee\xdb", archive_read_support_filter_rpm, NULL},
    {"lzop", "\x89LZO", NULL, "lzop -d --ignore-warn"},
    {"lrzip", "LRZI", NULL, "lrzip -d -q"},
    {"grzip", "GRZipII", NULL, "grzip -d"},
};

static const struct wrapper uuencode = {"uuencode", "", archive_read_support_filter_uu, NULL};

const struct wrapper *wrapper_find(struct slice head) {
    for (size_t i = 0; i < sizeof wrappers / sizeof *wrappers; i++) {
        if (slice_has(head, 0, wrappers[i].magic, strlen(wrappers[i].magic)))
            return &wrappers[i];
    }
    return NULL;
}

const struct wrapper *wrapper_find_in_text(struct slice head) {
    for (size_t i = 0; i < head.size && head.data[i] != 0; i++) {
        if ((i == 0 || head.data[i - 1] == '\n') &&
            (HAS_MAGIC(head, i, "begin ") || HAS_MAGIC(head, i, "begin-base64 ")))
            return &uuencode;
    }
    return NULL;
}

struct unwrapping {
    const struct wrapper *wrapper;
    struct input *wrapped;
    struct archive *archive;
    sighandler_t on_closed_pipe; /* to be put back */
};

static la_ssize_t feed(struct archive *archive, void *context, const void **block) {
    (void)archive;
    struct input *wrapped = context;
    struct slice bytes = input_peek(wrapped, 1);
    input_skip(wrapped, bytes.size);
    *block = bytes.data;
    return bytes.size == 0 && wrapped->has_failed ? ARCHIVE_FATAL : (la_ssize_t)bytes.size;
}

static int fail(const struct unwrapping *unwrapping) {
    const struct wrapper *wrapper = unwrapping->wrapper;
    const char *reason = archive_error_string(unwrapping->archive);
    /* The second is how libarchive's child says that its exec failed. */
    if (wrapper->command && reason &&
        (strstr(reason, "unable to run") || strstr(reason, "status 254")))
        return fault_set(unwrapping->wrapped->fault, FAULT_OTHER,
                         "reading it needs the program %s, which cannot be run", wrapper->name);
    return fault_set(unwrapping->wrapped->fault, FAULT_CORRUPT, "the %s data is damaged%s%s",
                     wrapper->name, reason ? ": " : "", reason ? reason : "");
}

static int produce(void *context, struct buffer *out) {
    const struct unwrapping *unwrapping = context;
    const void *data;
    size_t size;
    la_int64_t offset;
    int result = archive_read_data_block(unwrapping->archive, &data, &size, &offset);
    if (result != ARCHIVE_OK)
        return result == ARCHIVE_EOF ? 0 : fail(unwrapping);
    buffer_put_bytes(out, data, size);
    return out->failed ? fault_no_memory(unwrapping->wrapped->fault) : 1;
}

static void close_unwrapping(void *context) {
    struct unwrapping *unwrapping = context;
    archive_read_free(unwrapping->archive);
    signal(SIGPIPE, unwrapping->on_closed_pipe);
    free(unwrapping);
}

static int start(const struct unwrapping *unwrapping) {
    const struct wrapper *wrapper = unwrapping->wrapper;
    struct archive *archive = unwrapping->archive;
    if (wrapper->support)
        wrapper->support(archive);
    else
        archive_read_support_filter_program_signature(archive, wrapper->command, wrapper->magic,
                                                      strlen(wrapper->magic));
    archive_read_support_format_raw(archive);
    struct archive_entry *entry;
    if (archive_read_open(archive, unwrapping->wrapped, NULL, feed, NULL) != ARCHIVE_OK ||
        archive_read_next_header(archive, &entry) != ARCHIVE_OK)
        return fail(unwrapping);
    if (archive_filter_code(archive, 0) == ARCHIVE_FILTER_NONE)
        return fault_set(unwrapping->wrapped->fault, FAULT_FOREIGN, "it only starts like %s data",
                         wrapper->name);
    return 0;
}

/* A program that gives up closes its pipe, which must not end this one in silence. */
int wrapper_open(const struct wrapper *wrapper, struct input *wrapped, struct input *plain) {
    struct unwrapping *unwrapping = malloc(sizeof *unwrapping);
    if (!unwrapping)
        return fault_no_memory(wrapped->fault);
    *unwrapping =
        (struct unwrapping){wrapper, wrapped, archive_read_new(), signal(SIGPIPE, SIG_IGN)};
    int error = unwrapping->archive ? start(unwrapping) : fault_no_memory(wrapped->fault);
    if (error)
        close_unwrapping(unwrapping);
    else
        *plain = input_over_producer((struct producer){produce, close_unwrapping, unwrapping},
                                     wrapped->fault);
    return error;
}
