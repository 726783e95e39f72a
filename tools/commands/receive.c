/* siltfs receive: passes stdin to the file system, which does the rest. */
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "tools/bulk/call.h"
#include "tools/cli/arguments.h"
#include "tools/cli/unlock.h"
#include "tools/commands/commands.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/print/meter.h"

enum { BLOCK_BYTES = 256 << 10 };

static const char help[] =
    "Usage: siltfs receive [--json] [--abort] [--takeover] TARGET\n"
    "Reads a stream of 'siltfs send' from stdin. The files become those of its snapshot, which is\n"
    "added too. If it fails, nothing changes. A full stream needs an empty file system, and any\n"
    "other one that is unchanged since the stream's base. An encrypted stream needs the\n"
    "passphrase that it was sent with.\n"
    "\n"
    "  --abort      read nothing, and free what an interrupted receive has kept for resuming\n"
    "  --json       report as JSON\n"
    "  --takeover   write to a bucket whose writer has not signed off\n"
    "\n" TARGET_KEY_HELP
    "Example: mkfs.siltfs copy.img && siltfs send v1 files.img | siltfs receive copy.img\n";

struct request {
    bool aborts, as_json;
};

/* The first bytes, which say whether a passphrase must go before them. */
struct start {
    uint8_t bytes[STREAM_PREAMBLE_BYTES];
    size_t size;
};

/* Waits for some bytes. Returns 0 at the end, and -1 for a failure that it has explained. */
static ssize_t read_input(uint8_t *data, size_t capacity) {
    poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, -1);
    ssize_t size = read(STDIN_FILENO, data, capacity);
    if (size < 0)
        console_fail("cannot read the stream: %s", strerror(errno));
    return size;
}

static bool read_start(struct start *start) {
    for (ssize_t size = 1; size > 0 && start->size < sizeof start->bytes;
         start->size += (size_t)size) {
        size = read_input(start->bytes + start->size, sizeof start->bytes - start->size);
        if (size < 0)
            return false;
    }
    return true;
}

/* Whoever names a key file believes that something is encrypted. */
static bool refuse_key_file(const struct target *target, const struct start *start) {
    bool is_encrypted = true;
    if (unlock_has_key_file() && start->size == sizeof start->bytes &&
        !target_is_encrypted(target, &is_encrypted))
        return true;
    if (!is_encrypted)
        console_fail("%s: neither it nor the stream is encrypted, so it takes no passphrase",
                     target->name);
    return !is_encrypted;
}

/* 0 for a pipe, since a stream does not say how long it is. */
static uint64_t bytes_to_come(void) {
    struct stat status;
    off_t position = lseek(STDIN_FILENO, 0, SEEK_CUR);
    return position >= 0 && fstat(STDIN_FILENO, &status) == 0 && status.st_size > position
               ? (uint64_t)(status.st_size - position)
               : 0;
}

/* It stops as soon as there is an answer. */
static void pass_input(struct channel *channel, const struct start *start) {
    if (channel_write(channel, (struct slice){start->bytes, start->size}) != 0 ||
        start->size < sizeof start->bytes)
        return;
    static uint8_t block[BLOCK_BYTES];
    struct pollfd fds[] = {{STDIN_FILENO, POLLIN, 0}, {channel->fd, POLLIN, 0}};
    struct progress progress = {"receiving", .total = bytes_to_come()};
    while (poll(fds, 2, -1) > 0 && !fds[1].revents) {
        meter_show(progress);
        ssize_t size = read_input(block, sizeof block);
        if (size <= 0 || channel_write(channel, (struct slice){block, (size_t)size}) != 0)
            return;
        progress.done = progress.bytes += (uint64_t)size;
    }
}

static int run(const struct target *target, void *context) {
    const struct request *request = context;
    struct start start = {0};
    if (!request->aborts && !read_start(&start))
        return EXIT_FAILURE;
    bool is_encrypted = stream_is_encrypted((struct slice){start.bytes, start.size});
    const struct passphrase *passphrase = is_encrypted ? unlock_passphrase(target->name) : NULL;
    struct call call;
    if ((is_encrypted ? !passphrase : refuse_key_file(target, &start)) ||
        !call_begin(&call, target, is_encrypted ? "receive encrypted" : "receive",
                    json_pack("{sb}", "abort", request->aborts)))
        return EXIT_FAILURE;
    call_send_passphrase(&call, passphrase);
    if (!request->aborts)
        pass_input(&call.channel, &start);
    json_t *answer = call_end(&call, (struct channel_sink){0});
    if (!answer)
        return EXIT_FAILURE;
    if (is_encrypted && target_is_encrypted(target, &is_encrypted) && !is_encrypted)
        console_fail("warning: the stream was encrypted, but %s is not", target->name);
    if (request->as_json)
        answer_print(answer);
    else if (!request->aborts)
        console_print("Received snapshot '%s'.", answer_text(answer, "name"));
    json_decref(answer);
    return EXIT_SUCCESS;
}

int command_receive(int argc, char **argv) {
    struct request request = {0};
    const struct cli_flag flags[] = {
        {"abort", 0, &request.aborts, NULL}, {"json", 0, &request.as_json, NULL}, {0}};
    uint32_t access = TARGET_WRITE | TARGET_WHOLE | TARGET_ANY_KIND;
    int status = target_parse(argc, argv, flags, help, &access);
    if (status != CLI_GO_ON)
        return status;
    if (!request.aborts && isatty(STDIN_FILENO))
        return console_misuse("the input is a stream; take it from a file or a pipe");
    return target_run(argc, argv, access, run, &request);
}
