/* Making, changing and storing the pages. */
#include "meta/search/index/liveness.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/search/index/layout.h"

static size_t page_count(const struct liveness *liveness) {
    return liveness->pages.size / sizeof(uint8_t *);
}

/* Null if memory is short. */
static uint8_t *make_page(struct liveness *liveness, uint64_t page) {
    while (page_count(liveness) <= page && !liveness->pages.failed)
        buffer_put_bytes(&liveness->pages, &(uint8_t *){NULL}, sizeof(uint8_t *));
    uint8_t **slot = liveness->pages.failed ? NULL : &liveness_pages(liveness)[page];
    if (slot && !*slot)
        *slot = calloc(1, LIVENESS_PAGE_BYTES);
    return slot ? *slot : NULL;
}

uint64_t liveness_next(const struct liveness *liveness, uint64_t document) {
    while (document / LIVENESS_PAGE_DOCUMENTS < page_count(liveness)) {
        if (liveness_has(liveness, document))
            return document;
        document = liveness_pages(liveness)[document / LIVENESS_PAGE_DOCUMENTS]
                       ? document + 1
                       : round_up(document + 1, LIVENESS_PAGE_DOCUMENTS);
    }
    return DOCUMENT_LIMIT;
}

int liveness_set(struct liveness *liveness, uint64_t document, bool is_alive) {
    uint64_t page = document / LIVENESS_PAGE_DOCUMENTS;
    uint8_t *bits = make_page(liveness, page);
    if (!bits)
        return -ENOMEM;
    uint8_t *byte = &bits[document % LIVENESS_PAGE_DOCUMENTS / 8];
    *byte = (uint8_t)((*byte & ~(1U << document % 8)) | (uint32_t)is_alive << document % 8);
    numbers_add(&liveness->dirty, page);
    return buffer_error(&liveness->dirty);
}

int liveness_load_page(struct liveness *liveness, uint64_t page, struct slice bytes) {
    if (bytes.size != LIVENESS_PAGE_BYTES || page >= DOCUMENT_LIMIT / LIVENESS_PAGE_DOCUMENTS)
        return -EUCLEAN;
    uint8_t *bits = make_page(liveness, page);
    if (bits)
        memcpy(bits, bytes.data, bytes.size);
    return bits ? 0 : -ENOMEM;
}

void liveness_save(struct liveness *liveness, struct silt_batch *batch) {
    uint64_t *dirty = numbers_of(&liveness->dirty);
    numbers_sort(dirty, numbers_count(&liveness->dirty));
    for (size_t i = 0; i < numbers_count(&liveness->dirty); i++) {
        if (i > 0 && dirty[i] == dirty[i - 1])
            continue;
        struct name_space space;
        struct silt_key key = key_of_number(GROUP_LIVENESS, dirty[i], &space);
        uint8_t **bits = &liveness_pages(liveness)[dirty[i]];
        if (**bits || memcmp(*bits, *bits + 1, LIVENESS_PAGE_BYTES - 1) != 0) {
            silt_batch_put(batch, key, *bits, LIVENESS_PAGE_BYTES);
        } else {
            silt_batch_delete(batch, key);
            free(*bits);
            *bits = NULL;
        }
    }
    liveness->dirty.size = 0;
}

void liveness_destroy(struct liveness *liveness) {
    for (size_t i = 0; i < page_count(liveness); i++)
        free(liveness_pages(liveness)[i]);
    buffer_free(&liveness->pages);
    buffer_free(&liveness->dirty);
}
