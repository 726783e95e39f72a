/* Numbers have at most 19 digits, so none overflows. */
#include "kv/s3/content_range.h"

#include "kv/s3/text.h"

static bool take_number(struct slice *text, uint64_t *number) {
    size_t digits = 0;
    for (*number = 0; digits < min_u64(text->size, 19); digits++) {
        uint8_t digit = text->data[digits];
        if (digit < '0' || digit > '9')
            break;
        *number = *number * 10 + (uint64_t)(digit - '0');
    }
    *text = (struct slice){text->data + digits, text->size - digits};
    return digits > 0;
}

bool content_range_parse(const char *header, struct content_range *range) {
    struct slice text = slice_of_text(header);
    range->total = UINT64_MAX;
    return text_skip(&text, "bytes ") && take_number(&text, &range->first) &&
           text_skip(&text, "-") && take_number(&text, &range->last) && text_skip(&text, "/") &&
           (text_skip(&text, "*") || take_number(&text, &range->total)) && text.size == 0 &&
           range->first <= range->last && range->last < range->total;
}

bool content_range_parse_total(const char *header, uint64_t *total) {
    struct slice text = slice_of_text(header);
    return text_skip(&text, "bytes */") && take_number(&text, total) && text.size == 0;
}
