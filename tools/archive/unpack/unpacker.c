/* Driving libarchive. It reads ahead, so the input lets go only of what it has used, and the next
 * archive can start where this one ends. Every warning of its is a failure, unless it is about a
 * name's encoding or an ACL, which are dealt with for each entry. */
#include "tools/archive/unpack/unpacker.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>
#include <zlib.h>

enum { HEADER_MAX_BYTES = 256 << 20, EMPTY_BLOCKS_MAX = 1 << 20 };

uint64_t unpacker_position(const struct unpacker *unpacker) {
    la_int64_t used = archive_filter_bytes(unpacker->archive, 0);
    return unpacker->start + (used > 0 ? (uint64_t)used : 0);
}

static struct slice next_bytes(struct unpacker *unpacker) {
    uint64_t kept = unpacker->fed;
    if (!unpacker->format->list)
        kept = unpacker->is_in_header ? unpacker->header_position : unpacker_position(unpacker);
    size_t old_bytes = unpacker->fed - kept;
    if (old_bytes > HEADER_MAX_BYTES)
        return (struct slice){0};
    input_seek(unpacker->input, kept);
    struct cursor bytes = cursor_over(input_peek(unpacker->input, old_bytes + 1));
    cursor_bytes(&bytes, old_bytes);
    unpacker->fed += bytes.left;
    return (struct slice){bytes.data, bytes.left};
}

static la_ssize_t feed(struct archive *archive, void *context, const void **block) {
    (void)archive;
    struct unpacker *unpacker = context;
    struct slice bytes =
        unpacker->format->feed ? unpacker->format->feed(unpacker) : next_bytes(unpacker);
    *block = bytes.data;
    return bytes.size == 0 && unpacker->input->has_failed ? ARCHIVE_FATAL : (la_ssize_t)bytes.size;
}

static la_int64_t seek(struct archive *archive, void *context, la_int64_t offset, int whence) {
    (void)archive;
    struct unpacker *unpacker = context;
    uint64_t from = whence == SEEK_CUR ? unpacker->fed : unpacker->start;
    uint64_t position = (whence == SEEK_END ? unpacker->input->end : from) + (uint64_t)offset;
    if (position < unpacker->start || position > unpacker->input->end)
        return ARCHIVE_FATAL;
    unpacker->fed = position;
    return (la_int64_t)(position - unpacker->start);
}

int unpacker_fail(const struct unpacker *unpacker) {
    const char *reason = archive_error_string(unpacker->archive);
    if (!reason || !*reason)
        reason = "it ends too soon";
    int size = (int)strcspn(reason, "\n");
    if (strcasestr(reason, "support") || strcasestr(reason, "encrypt"))
        return fault_set(unpacker->fault, FAULT_OTHER, "libarchive cannot read it: %.*s", size,
                         reason);
    if (unpacker->is_in_header && !unpacker->format->list)
        return fault_set(unpacker->fault, FAULT_CORRUPT, "%.*s, in the header at byte %" PRIu64,
                         size, reason, unpacker->header_position);
    return fault_set(unpacker->fault, FAULT_CORRUPT, "%.*s", size, reason);
}

bool unpacker_has_complaint(const struct unpacker *unpacker) {
    const char *reason = archive_error_string(unpacker->archive);
    return reason && !strstr(reason, "be converted");
}

int unpacker_restart(struct unpacker *unpacker) {
    const struct format *format = unpacker->format;
    archive_read_free(unpacker->archive);
    unpacker->archive = archive_read_new();
    if (!unpacker->archive)
        return fault_no_memory(unpacker->fault);
    unpacker->start = unpacker->fed = unpacker->input->position;
    unpacker->entry.details = NULL;
    locale_t outer = uselocale(unpacker->locale);
    int result = format->support(unpacker->archive);
    if (format->configure)
        format->configure(unpacker);
    if (format->list && !format->feed)
        archive_read_set_seek_callback(unpacker->archive, seek);
    if (result == ARCHIVE_OK)
        result = archive_read_open(unpacker->archive, unpacker, NULL, feed, NULL);
    uselocale(outer);
    if (result == ARCHIVE_OK)
        return 0;
    return fault_set(unpacker->fault, FAULT_CORRUPT, "the %s header at byte %" PRIu64 " is bad",
                     format->name, unpacker->start);
}

static int list(struct unpacker *unpacker) {
    int error = input_make_seekable(unpacker->input);
    if (error)
        return error;
    unpacker->end = unpacker->input->end;
    error = unpacker->format->list(unpacker);
    if (error)
        return error;
    input_seek(unpacker->input, unpacker->start);
    return catalog_has_failed(&unpacker->catalog) ? fault_no_memory(unpacker->fault) : 0;
}

int unpacker_open(struct unpacker *unpacker, const struct format *format, struct input *input,
                  const struct charset *charset) {
    const char *locale = format->wants_utf8 ? "C.UTF-8" : "C";
    *unpacker = (struct unpacker){.format = format,
                                  .input = input,
                                  .fault = input->fault,
                                  .charset = charset,
                                  .start = input->position,
                                  .state = calloc(1, format->state_bytes + 1),
                                  .locale = newlocale(LC_CTYPE_MASK, locale, NULL)};
    if (!unpacker->state)
        return fault_no_memory(input->fault);
    if (!unpacker->locale)
        return fault_set(input->fault, FAULT_OTHER, "the locale %s is missing", locale);
    int error = format->list ? list(unpacker) : 0;
    return error ? error : unpacker_restart(unpacker);
}

void unpacker_close(struct unpacker *unpacker) {
    archive_read_free(unpacker->archive);
    if (unpacker->locale)
        freelocale(unpacker->locale);
    if (unpacker->state && unpacker->format->release)
        unpacker->format->release(unpacker->state);
    free(unpacker->state);
    catalog_free(&unpacker->catalog);
    buffer_free(&unpacker->entry.path);
    buffer_free(&unpacker->entry.target);
    *unpacker = (struct unpacker){0};
}

void entry_decode(struct entry *entry, const struct charset *charset) {
    if (!charset_decode(charset, &entry->path) || !charset_decode(charset, &entry->target))
        entry->obstacle = "its name or target is not text in the charset that applies";
    entry->is_unicode = true;
}

void entry_assume_mode(struct entry *entry) {
    mode_t mode = archive_entry_mode(entry->details);
    if (!S_ISLNK(mode))
        archive_entry_set_perm(entry->details, S_ISDIR(mode) ? 0755 : 0444 | (mode & S_IWUSR));
}

int unpacker_apply_item(struct unpacker *unpacker, struct entry *entry) {
    if (unpacker->entry_count > catalog_count(&unpacker->catalog))
        return fault_set(unpacker->fault, FAULT_CORRUPT, "it has more members than it lists");
    const struct item *item = catalog_item(&unpacker->catalog, unpacker->entry_count - 1);
    name_set(&entry->path, catalog_name(&unpacker->catalog, item));
    entry->is_unicode = item->is_unicode;
    if (item->lacks_mode)
        entry_assume_mode(entry);
    entry->damage = item->damage;
    entry->obstacle = item->obstacle;
    unpacker->sum_kind = item->has_crc ? SUM_CRC32 : SUM_NONE;
    unpacker->stored_sum = item->crc;
    return 0;
}

int unpacker_check_count(struct unpacker *unpacker) {
    size_t listed = catalog_count(&unpacker->catalog);
    return unpacker->entry_count == listed ? 0
                                           : fault_set(unpacker->fault, FAULT_CORRUPT,
                                                       "only %zu of its %zu members can be read",
                                                       unpacker->entry_count, listed);
}

static int take_entry(struct unpacker *unpacker, struct archive_entry *details, bool has_warning) {
    struct entry *entry = &unpacker->entry;
    const char *path = archive_entry_pathname(details), *link = archive_entry_hardlink(details);
    *entry = (struct entry){.details = details,
                            .path = entry->path,
                            .target = entry->target,
                            .is_hard_link = link != NULL,
                            .obstacle = path ? NULL : "its name cannot be decoded"};
    name_set_text(&entry->path, path ? path : "?");
    name_set_text(&entry->target, link ? link : archive_entry_symlink(details));
    unpacker->entry_count++;
    unpacker->sum_kind = SUM_NONE;
    unpacker->sum = 0;
    unpacker->data_bytes = 0;
    if (has_warning && (unpacker_has_complaint(unpacker) || !archive_errno(unpacker->archive))) {
        const char *reason = archive_error_string(unpacker->archive);
        entry->has_lost_acl = unpacker->format->has_owners && reason && strcasestr(reason, "acl");
        if (!entry->has_lost_acl)
            return unpacker_fail(unpacker);
    }
    int error = unpacker->format->mend_entry ? unpacker->format->mend_entry(unpacker, entry) : 0;
    if (error)
        return error;
    if (archive_entry_is_data_encrypted(details))
        entry->obstacle = "it is encrypted";
    if (!entry->is_unicode && unpacker->charset->name)
        entry_decode(entry, unpacker->charset);
    return entry->path.failed || entry->target.failed ? fault_no_memory(unpacker->fault) : 1;
}

static int take_end(struct unpacker *unpacker) {
    const struct format *format = unpacker->format;
    input_seek(unpacker->input, format->list ? unpacker->end : unpacker_position(unpacker));
    return format->check_end ? format->check_end(unpacker) : 0;
}

static int read_header(struct unpacker *unpacker) {
    const struct format *format = unpacker->format;
    struct archive_entry *details;
    unpacker->header_position = unpacker_position(unpacker);
    int result = archive_read_next_header(unpacker->archive, &details);
    if (result != ARCHIVE_OK && result != ARCHIVE_WARN && result != ARCHIVE_EOF)
        return format->has_ended && format->has_ended(unpacker) ? 0 : unpacker_fail(unpacker);
    if (!format->list) {
        input_seek(unpacker->input, unpacker->header_position);
        size_t size = unpacker_position(unpacker) - unpacker->header_position;
        unpacker->header = (struct slice){input_peek(unpacker->input, size).data, size};
    }
    return result == ARCHIVE_EOF ? take_end(unpacker)
                                 : take_entry(unpacker, details, result == ARCHIVE_WARN);
}

static int skip_data(struct unpacker *unpacker) {
    if (archive_read_data_skip(unpacker->archive) != ARCHIVE_OK)
        return unpacker_fail(unpacker);
    if (!unpacker->restarts)
        return 1;
    input_seek(unpacker->input, unpacker_position(unpacker));
    int error = unpacker_restart(unpacker);
    return error ? error : 1;
}

/* libarchive has lost its place if the format has read the data for it. */
static int leave_entry(struct unpacker *unpacker) {
    if (!unpacker->format->read)
        return skip_data(unpacker);
    struct slice block;
    uint64_t offset;
    int result;
    while ((result = unpacker_read(unpacker, &block, &offset)) > 0)
        continue;
    if (result < 0 || !unpacker->format->matches(input_peek(unpacker->input, INPUT_BLOCK_BYTES)))
        return result;
    result = unpacker_restart(unpacker);
    return result < 0 ? result : 1;
}

int unpacker_next(struct unpacker *unpacker) {
    int result = unpacker->entry.details ? leave_entry(unpacker) : 1;
    if (result <= 0)
        return result;
    locale_t outer = uselocale(unpacker->locale);
    unpacker->is_in_header = true;
    result = read_header(unpacker);
    unpacker->is_in_header = false;
    uselocale(outer);
    return result;
}

/* A warning here is a failed checksum. */
static int read_block(struct unpacker *unpacker, struct slice *block, uint64_t *offset) {
    for (int i = 0; i < EMPTY_BLOCKS_MAX; i++) {
        const void *data = NULL;
        size_t size = 0;
        la_int64_t at = 0;
        int result = archive_read_data_block(unpacker->archive, &data, &size, &at);
        if (result != ARCHIVE_OK)
            return result == ARCHIVE_EOF ? 0 : unpacker_fail(unpacker);
        *block = (struct slice){data, size};
        *offset = (uint64_t)at;
        if (size > 0)
            return 1;
    }
    return fault_set(unpacker->fault, FAULT_CORRUPT, "its data never ends");
}

static void add_to_sum(struct unpacker *unpacker, struct slice block) {
    uint32_t sum = unpacker->sum;
    if (unpacker->sum_kind == SUM_CRC32)
        sum = (uint32_t)crc32_z(sum, block.data, block.size);
    for (size_t i = 0; unpacker->sum_kind == SUM_OF_BYTES && i < block.size; i++)
        sum += block.data[i];
    unpacker->sum = sum;
}

int unpacker_read(struct unpacker *unpacker, struct slice *block, uint64_t *offset) {
    const struct format *format = unpacker->format;
    uint64_t size = (uint64_t)archive_entry_size(unpacker->entry.details);
    *offset = unpacker->data_bytes;
    int result = format->read ? format->read(unpacker, block) : read_block(unpacker, block, offset);
    if (result < 0)
        return result;
    if (result == 0 && unpacker->data_bytes < size && !format->has_holes)
        return fault_set(unpacker->fault, FAULT_CUT, "its data ends too soon");
    if (result == 0 && unpacker->sum_kind != SUM_NONE && unpacker->sum != unpacker->stored_sum)
        return fault_set(unpacker->fault, FAULT_CORRUPT, "its checksum does not match");
    if (result == 0)
        return 0;
    if (*offset < unpacker->data_bytes || (*offset > unpacker->data_bytes && !format->has_holes) ||
        *offset > size || block->size > size - *offset)
        return fault_set(unpacker->fault, FAULT_CORRUPT, "its data does not match its size");
    unpacker->data_bytes = *offset + block->size;
    add_to_sum(unpacker, *block);
    return 1;
}
