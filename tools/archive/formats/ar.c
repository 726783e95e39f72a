/* ar: static libraries and Debian packages. libarchive gives the tables of symbols and of names as
 * files, and takes part of a header for the end. */
#include <inttypes.h>

#include "kv/base/hash.h"
#include "tools/archive/formats/formats.h"

enum { MAGIC_BYTES = 8 };

static bool matches(struct slice head) {
    return HAS_MAGIC(head, 0, "!<arch>\n");
}

static bool is_table(const char *name) {
    static const char *const tables[] = {"/",
                                         "//",
                                         "/SYM64/",
                                         "__.SYMDEF",
                                         "__.SYMDEF SORTED",
                                         "__.SYMDEF_64",
                                         "__.SYMDEF_64 SORTED"};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++) {
        if (strcmp(name, tables[i]) == 0)
            return true;
    }
    return false;
}

/* Two members of one name are different files here, and not versions of one as in a tar. */
static int mend_entry(struct unpacker *unpacker, struct entry *entry) {
    struct number_map *seen = unpacker->state;
    uint64_t hash = checksum(buffer_slice(&entry->path), 0);
    entry->is_hidden = is_table(name_text(&entry->path));
    if (number_map_get(seen, hash))
        entry->remark = "it replaces an earlier member of that name, as with 'ar x'";
    number_map_set(seen, hash, 1);
    archive_entry_set_filetype(entry->details, AE_IFREG);
    return seen->failed ? fault_no_memory(unpacker->fault) : 0;
}

/* Zeros with anything else after them may have wiped out a header. */
static bool may_precede(struct slice head) {
    struct cursor rest = cursor_over(head);
    while (rest.left > 0 && rest.data[0] == 0)
        cursor_bytes(&rest, 1);
    if (rest.left == 0)
        return head.size > 0 && head.size < INPUT_BLOCK_BYTES;
    return matches((struct slice){rest.data, rest.left}) || tar_has_header(head);
}

/* libarchive reads the magic number along with the first header. */
static bool has_ended(const struct unpacker *unpacker) {
    input_seek(unpacker->input, max_u64(unpacker->header_position, unpacker->start + MAGIC_BYTES));
    return may_precede(input_peek(unpacker->input, INPUT_BLOCK_BYTES));
}

static int check_end(struct unpacker *unpacker) {
    struct slice rest = input_peek(unpacker->input, INPUT_BLOCK_BYTES);
    if (rest.size == 1 && rest.data[0] == '\n')
        input_skip(unpacker->input, 1);
    else if (rest.size > 0 && !may_precede(rest))
        return fault_set(unpacker->fault, FAULT_CUT, "it ends in the header at byte %" PRIu64,
                         unpacker->input->position);
    return 0;
}

static void release(void *state) {
    number_map_free(state);
}

const struct format format_ar = {.name = "ar",
                                 .matches = matches,
                                 .support = archive_read_support_format_ar,
                                 .state_bytes = sizeof(struct number_map),
                                 .has_ended = has_ended,
                                 .mend_entry = mend_entry,
                                 .check_end = check_end,
                                 .release = release};
