/* A stack of inputs. Compression adds a layer, and the layer's end takes it off. */
#include "tools/archive/sequence.h"

#include <errno.h>
#include <inttypes.h>

#include "tools/archive/formats/formats.h"
#include "tools/archive/formats/remains.h"
#include "tools/archive/input/codec.h"
#include "tools/archive/input/decompress.h"
#include "tools/archive/input/wrapper.h"
#include "tools/archive/recognize.h"

/* So much is decompressed at once, so that a small source is verified before any of it is used. */
enum { LOOKAHEAD_BYTES = 1 << 20 };

void sequence_open(struct sequence *sequence, int fd) {
    *sequence = (struct sequence){0};
    sequence->layers[0] = input_over_file(fd, &sequence->fault);
}

void sequence_close(struct sequence *sequence) {
    for (size_t i = sequence->depth + 1; i > 0; i--)
        input_close(&sequence->layers[i - 1]);
}

/* Without a wrapper it decompresses. */
static int add_layer(struct sequence *sequence, const struct wrapper *wrapper) {
    if (sequence->depth + 1 == SEQUENCE_LAYERS_MAX)
        return fault_set(&sequence->fault, FAULT_OTHER, "it is compressed more than %d times over",
                         SEQUENCE_LAYERS_MAX - 1);
    struct input *below = sequence_input(sequence);
    int error =
        wrapper ? wrapper_open(wrapper, below, below + 1) : decompress_open(below, below + 1);
    if (error)
        return error;
    sequence->depth++;
    input_peek(below + 1, LOOKAHEAD_BYTES);
    return sequence->fault.kind == FAULT_NONE || sequence->fault.kind == FAULT_CUT ? 0 : -EIO;
}

/* At the very start, zeros are an empty tar if they are its end marker or one record and all there
 * is, or a record that an archive follows. Otherwise they may be a disk, or have wiped out the
 * first members. */
static int skip_first_zeros(struct sequence *sequence) {
    struct input *input = sequence_input(sequence);
    if (recognize_image(input))
        return -EIO;
    struct slice head = input_peek(input, FORMAT_HEAD_BYTES);
    if (head.size >= FORMAT_HEAD_BYTES &&
        slice_is_zero((struct slice){head.data, FORMAT_HEAD_BYTES}))
        return fault_set(&sequence->fault, FAULT_FOREIGN, "it starts with %d zero bytes or more",
                         FORMAT_HEAD_BYTES);
    uint64_t zeros = input_skip_zeros(input);
    head = input_peek(input, FORMAT_HEAD_BYTES);
    bool is_followed = tar_has_header(head) || codec_find(head) || recognize_format(head);
    if (head.size == 0 ? zeros == 2 * TAR_BLOCK_BYTES || zeros == TAR_RECORD_BYTES
                       : zeros == TAR_RECORD_BYTES && is_followed)
        sequence->has_empty_tar = true;
    else if (!format_zip.matches(head))
        return fault_set(&sequence->fault, FAULT_FOREIGN,
                         "it starts with %" PRIu64 " zero bytes, and %s", zeros,
                         head.size ? "goes on with other data" : "has nothing else");
    return 0;
}

/* If members lie further on, what looked like the end was damage. */
static int skip_rest(struct sequence *sequence) {
    struct input *input = sequence_input(sequence);
    uint64_t start = input->position;
    if (remains_find(input, UINT64_MAX))
        return fault_set(&sequence->fault, FAULT_CORRUPT,
                         "there is no header at byte %" PRIu64 ", but more members follow", start);
    sequence->ignored_bytes += input->position - start;
    return 0;
}

/* The first bytes of the source, or of what it decompresses to, have no known magic number. */
static int look_harder(struct sequence *sequence, const struct format **format) {
    struct input *input = sequence_input(sequence);
    struct slice head = input_peek(input, FORMAT_HEAD_BYTES);
    if (HAS_MAGIC(head, 0, "!<thin>\n"))
        return fault_set(&sequence->fault, FAULT_FOREIGN,
                         "it is a thin archive, which only names files that are elsewhere");
    if (recognize_image(input))
        return -EIO;
    int result = recognize_embedded(input, format);
    if (result != 0)
        return result;
    const struct wrapper *wrapper = wrapper_find_in_text(input_peek(input, FORMAT_HEAD_BYTES));
    if (wrapper)
        return add_layer(sequence, wrapper);
    return fault_set(&sequence->fault, FAULT_FOREIGN, "%s",
                     sequence->depth ? "what is compressed in it has no known format"
                                     : "its format is unknown");
}

/* Returns 1 at an archive, 0 if it has moved on, or an error. A tar starts with a name, which can
 * look like any magic number. */
static int step(struct sequence *sequence, struct slice head, const struct format **format) {
    bool is_tar = tar_has_header(head);
    if (!is_tar && (codec_find(head) || wrapper_find(head)))
        return add_layer(sequence, wrapper_find(head));
    *format = is_tar ? &format_tar : recognize_format(head);
    if (*format && (is_tar || head.data[0] != 0 || *format == &format_iso))
        return 1;
    if (!sequence->has_archive)
        return head.data[0] == 0 ? skip_first_zeros(sequence) : look_harder(sequence, format);
    return input_skip_zeros(sequence_input(sequence)) ? 0 : skip_rest(sequence);
}

int sequence_next(struct sequence *sequence, const struct format **format) {
    if (sequence->has_archive && sequence_input(sequence)->position <= sequence->archive_start)
        return fault_set(&sequence->fault, FAULT_CORRUPT,
                         "the archive at byte %" PRIu64 " ends where it starts",
                         sequence->archive_start);
    for (;;) {
        struct input *input = sequence_input(sequence);
        struct slice head = input_peek(input, FORMAT_HEAD_BYTES);
        if (head.size == 0 && (sequence->depth == 0 || input->has_failed))
            break;
        if (head.size == 0) {
            input_close(input);
            sequence->depth--;
            continue;
        }
        int result = step(sequence, head, format);
        sequence->has_archive |= result > 0;
        sequence->archive_start = input->position;
        if (result != 0)
            return result;
    }
    if (!sequence->has_archive && !sequence->has_empty_tar)
        return fault_set(&sequence->fault, FAULT_FOREIGN, "it is empty");
    return sequence->fault.kind == FAULT_NONE ? 0 : -EIO;
}
