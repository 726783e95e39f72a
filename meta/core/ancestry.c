/* Climbing parent records, as far as the first directory whose answer is known. */
#include "meta/core/ancestry.h"

#include <errno.h>

#include "kv/base/bits.h"
#include "meta/core/volume.h"

/* A loop is found by Brent's method: it must come back to a mark that moves ever more rarely. */
static int climb(struct ancestry *ancestry, uint64_t directory) {
    for (uint64_t steps = 1, mark = 0;; steps++) {
        if (directory == ancestry->top || bitmap_has(&ancestry->within, directory))
            return 1;
        if (ino_is_top(directory) || bitmap_has(&ancestry->outside, directory))
            return 0;
        ancestry->dead_end = directory;
        if (directory == mark)
            return -ENOENT;
        mark = steps & (steps - 1) ? mark : directory;
        numbers_add(&ancestry->climbed, directory);
        int error = parent_load(ancestry->meta, directory, &directory);
        if (error)
            return error;
    }
}

/* If memory is short, less is remembered. */
int ancestry_is_within(struct ancestry *ancestry, uint64_t directory) {
    struct buffer *climbed = &ancestry->climbed;
    buffer_reset(climbed, 0);
    int result = climb(ancestry, directory);
    for (size_t i = 0; result >= 0 && i < numbers_count(climbed); i++)
        bitmap_add(result ? &ancestry->within : &ancestry->outside, numbers_of(climbed)[i]);
    return result;
}

void ancestry_forget(struct ancestry *ancestry) {
    number_map_free(&ancestry->within);
    number_map_free(&ancestry->outside);
    buffer_free(&ancestry->climbed);
}
