/* Between processes, a string that is not UTF-8 travels as {"raw": [BYTE, ...]}. */
#include "fs/service/json_bytes.h"

#include <stdarg.h>

#include "meta/base/text.h"

json_t *service_string(const char *bytes) {
    return json_string_nocheck(bytes);
}

json_t *service_slice(struct slice bytes) {
    const char *text = bytes.size ? (const char *)bytes.data : "";
    return json_stringn_nocheck(text, strnlen(text, bytes.size));
}

json_t *service_format(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char *bytes;
    int size = vasprintf(&bytes, format, arguments);
    va_end(arguments);
    if (size < 0)
        return NULL;
    json_t *string = service_string(bytes);
    free(bytes);
    return string;
}

struct conversion {
    bool (*applies)(const json_t *value);
    json_t *(*apply)(const json_t *value);
};

/* Returns a new reference. Whatever needs no change is shared with `value`. */
static json_t *convert(json_t *value, struct conversion conversion) {
    if (conversion.applies(value))
        return conversion.apply(value);
    json_t *result = json_incref(value);
    void *member = json_object_iter(value);
    for (size_t i = 0; result && (member || i < json_array_size(value)); i++) {
        json_t *old = member ? json_object_iter_value(member) : json_array_get(value, i);
        json_t *new = convert(old, conversion);
        if (new != old && result == value) {
            json_decref(result);
            result = json_copy(value);
        }
        if (new != old && (member ? json_object_set(result, json_object_iter_key(member), new)
                                  : json_array_set(result, i, new)) != 0) {
            json_decref(result);
            result = NULL;
        }
        json_decref(new);
        member = json_object_iter_next(value, member);
    }
    return result;
}

static bool is_binary(const json_t *value) {
    return json_is_string(value) && !text_is_utf8(json_string_value(value));
}

static json_t *escape(const json_t *string) {
    char *text = text_escape(json_string_value(string));
    json_t *escaped = json_string(text);
    free(text);
    return escaped;
}

json_t *service_spell(const json_t *value) {
    return convert((json_t *)value, (struct conversion){is_binary, escape});
}

static json_t *wrap(const json_t *string) {
    json_t *list = json_array();
    for (const char *byte = json_string_value(string); *byte; byte++) {
        if (json_array_append_new(list, json_integer((uint8_t)*byte)) != 0) {
            json_decref(list);
            return NULL;
        }
    }
    return json_pack("{so}", "raw", list);
}

char *service_encode(const json_t *value) {
    json_t *wrapped = convert((json_t *)value, (struct conversion){is_binary, wrap});
    char *text = json_dumps(wrapped, JSON_COMPACT);
    json_decref(wrapped);
    return text;
}

static bool is_wrapped(const json_t *value) {
    return json_is_array(json_object_get(value, "raw"));
}

static json_t *unwrap(const json_t *wrapped) {
    const json_t *list = json_object_get(wrapped, "raw");
    struct buffer bytes = {0};
    for (size_t i = 0; i < json_array_size(list); i++)
        buffer_put_u8(&bytes, (uint8_t)json_integer_value(json_array_get(list, i)));
    json_t *string = bytes.failed ? NULL : service_slice(buffer_slice(&bytes));
    buffer_free(&bytes);
    return string;
}

json_t *service_decode(const char *text, size_t size) {
    json_t *wrapped = json_loadb(text, size, 0, NULL);
    json_t *value = convert(wrapped, (struct conversion){is_wrapped, unwrap});
    json_decref(wrapped);
    return value;
}
