/* A census: finding the values that are live in some segments, by reading the tables that point
 * there. It lists them by address, each once however many records share it, and a page at a time.
 */
#ifndef SILT_CENSUS_H
#define SILT_CENSUS_H

#include "kv/engine/view/view.h"

enum { CENSUS_VALUES_MAX = 1 << 17, CENSUS_MAX_BYTES = 512 << 20 };

/* Set the first three fields, and zero the rest. */
struct census {
    struct buffer segments; /* ids, ascending */
    size_t page_values;
    bool is_for_move; /* it leaves out damaged ranges, whose pointers cannot be forwarded */

    struct buffer page;
    struct silt_address next; /* where the next page starts */
    bool is_finished;
    bool met_damage; /* so some values may be missing */
};

/* Replaces the page with the next, which may be empty. */
int census_turn(struct census *census, const struct view *view);
void census_destroy(struct census *census);

static inline size_t census_count(const struct census *census) {
    return census->page.size / sizeof(struct value_pointer);
}

static inline struct value_pointer *census_values(const struct census *census) {
    return (struct value_pointer *)(void *)census->page.data;
}

/* Goes through all the pages, and sets a number for each segment: its live bytes. */
int census_measure(struct census *census, const struct view *view, struct buffer *live_bytes);

#endif
