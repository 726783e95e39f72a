/* Listings. Objects are deleted on their word, so one that is not exactly what was asked for is
 * refused whole. */
#include "kv/s3/listing.h"

#include <errno.h>
#include <stdio.h>

#include "kv/s3/refusal.h"
#include "kv/s3/text.h"
#include "kv/s3/xml.h"

enum {
    TOKEN_MAX_BYTES = 8192,
    ENTRY_MAX_BYTES = 3 * OBJECT_NAME_MAX + 1024,
    PREAMBLE_MAX_BYTES = 64 << 10,
    EMPTY_PAGES_MAX = 10000, /* in a row. Delete markers make some. */
};

/* The caller's token holds the store's, and enough to see that the pages make progress. */
struct position {
    struct slice token;
    struct slice last_key;
    uint64_t empty_pages;
};

struct page {
    struct buffer keys; /* strings as they came: whether they are escaped may be said last */
    uint64_t key_count;
    uint64_t entry_count;
    struct buffer token;
    bool is_escaped;
    bool is_truncated;
    bool is_last;
};

static struct position position_decode(const struct buffer *token) {
    struct cursor cursor = cursor_over(buffer_slice(token));
    struct position position;
    position.token = cursor_string(&cursor, TOKEN_MAX_BYTES);
    position.last_key = cursor_string(&cursor, OBJECT_NAME_MAX);
    position.empty_pages = cursor_varint(&cursor);
    return position;
}

static void position_encode(struct buffer *token, const struct position *position) {
    buffer_put_string(token, position->token);
    buffer_put_string(token, position->last_key);
    buffer_put_varint(token, position->empty_pages);
}

/* libcurl 7.88 signs the query as it is, so the parameters must be in order. */
void listing_put_query(struct buffer *query, const struct location *location,
                       const struct object_listing *listing) {
    char middle[80];
    if (listing->token.size > 0) {
        text_put(query, "continuation-token=");
        text_put_escaped(query, position_decode(&listing->token).token, "");
        text_put(query, "&");
    }
    snprintf(middle, sizeof middle,
             "encoding-type=url&list-type=2&max-keys=%u&prefix=", listing->limit);
    text_put(query, middle);
    text_put_escaped(query, slice_of_text(location->prefix), "");
    text_put_escaped(query, slice_of_text(listing->prefix), "");
}

uint64_t listing_limit_bytes(const struct object_listing *listing) {
    return PREAMBLE_MAX_BYTES + (uint64_t)listing->limit * ENTRY_MAX_BYTES;
}

static void visit_page(void *context, const char *path, struct slice text) {
    struct page *page = context;
    const char *field = path + strlen("/ListBucketResult");
    if (strcmp(field, "/Contents/Key") == 0) {
        buffer_put_string(&page->keys, text);
        page->key_count++;
    } else if (strcmp(field, "/Contents") == 0 || strcmp(field, "/CommonPrefixes") == 0) {
        page->entry_count++;
    } else if (strcmp(field, "/NextContinuationToken") == 0) {
        page->token.size = 0;
        buffer_put_bytes(&page->token, text.data, text.size);
    } else if (strcmp(field, "/EncodingType") == 0) {
        page->is_escaped = text_is(text_trim(text), "url");
    } else if (strcmp(field, "/IsTruncated") == 0) {
        page->is_truncated |= text_is(text_trim(text), "true");
        page->is_last |= text_is(text_trim(text), "false");
    }
}

static const char *fault_of_page(const struct page *page, const struct position *from,
                                 uint32_t limit) {
    if (page->is_truncated == page->is_last)
        return "a listing does not say whether it is complete";
    if (page->key_count != page->entry_count)
        return "a listing has an entry without a key";
    if (page->key_count > limit)
        return "a listing has more keys than were asked for";
    if (page->is_last)
        return NULL;
    if (page->token.size == 0 || page->token.size > TOKEN_MAX_BYTES)
        return "a listing is cut short, with no token to go on from";
    if (slice_equal(buffer_slice(&page->token), from->token) ||
        (page->key_count == 0 && from->empty_pages >= EMPTY_PAGES_MAX))
        return "a listing makes no progress";
    return NULL;
}

/* The key that is the prefix itself is the mark of a folder, which consoles make. */
static const char *add_name(const struct request *request, struct slice key, struct slice last_key,
                            struct buffer *names) {
    if (key.size == 0 || key.size > OBJECT_NAME_MAX || memchr(key.data, '\0', key.size))
        return "a listing has a malformed key";
    struct slice name = key;
    bool is_inside = text_skip(&name, request->settings->location.prefix);
    struct slice rest = name;
    if (!is_inside || !text_skip(&rest, request->listing->prefix))
        return "a listing has a key outside the prefix";
    if (slice_compare(last_key, key) >= 0)
        return "a listing is out of order";
    if (name.size > 0) {
        buffer_put_bytes(names, name.data, name.size);
        buffer_put_u8(names, 0);
    }
    return NULL;
}

/* `keys` is room for this key and the one before it. */
static const char *add_names(const struct request *request, const struct page *page,
                             struct position *position, struct buffer keys[2],
                             struct buffer *names) {
    struct cursor cursor = cursor_over(buffer_slice(&page->keys));
    for (uint64_t i = 0; i < page->key_count; i++) {
        struct slice key = cursor_string(&cursor, SIZE_MAX);
        if (page->is_escaped) {
            keys[i % 2].size = 0;
            if (!text_put_unescaped(&keys[i % 2], key))
                return "a listing has a malformed key";
            key = buffer_slice(&keys[i % 2]);
        }
        const char *fault = add_name(request, key, position->last_key, names);
        if (fault)
            return fault;
        position->last_key = key;
    }
    return NULL;
}

static int accept_page(const struct request *request, const struct page *page, struct reply *reply,
                       char *cause) {
    struct position position = position_decode(&request->listing->token);
    struct buffer keys[2] = {{0}};
    const char *fault = fault_of_page(page, &position, request->listing->limit);
    if (!fault)
        fault = add_names(request, page, &position, keys, &reply->names);
    position.token = buffer_slice(&page->token);
    position.empty_pages = page->key_count ? 0 : position.empty_pages + 1;
    if (!fault && page->is_truncated)
        position_encode(&reply->token, &position);
    bool has_failed = keys[0].failed || keys[1].failed || page->keys.failed || page->token.failed ||
                      reply->names.failed || reply->token.failed;
    buffer_free(&keys[0]);
    buffer_free(&keys[1]);
    if (has_failed)
        return -ENOMEM;
    return fault ? refusal_of_nonsense(reply, fault, cause) : 0;
}

int listing_parse(const struct request *request, struct reply *reply,
                  char cause[OBJECT_CAUSE_BYTES]) {
    struct page page = {0};
    int error = xml_walk(buffer_slice(&reply->body), "ListBucketResult", visit_page, &page);
    if (error == -EBADMSG)
        error = refusal_of_nonsense(reply, "what it sent is not a listing", cause);
    else if (!error)
        error = accept_page(request, &page, reply, cause);
    buffer_free(&page.keys);
    buffer_free(&page.token);
    return error;
}
