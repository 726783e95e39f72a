/* Parsing numbers, whatever the locale. */
#include "kv/base/quantity.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

static const char prefixes[] = "KMGTPE";

struct decimal {
    uint64_t whole;
    double fraction;
};

/* Returns what follows the number, or null if there is none or it is too large. */
static const char *read_decimal(const char *text, struct decimal *number) {
    *number = (struct decimal){0};
    size_t digits = 0;
    for (; isdigit((uint8_t)*text); text++, digits++) {
        if (number->whole > INT64_MAX / 10)
            return NULL;
        number->whole = number->whole * 10 + (uint64_t)(*text - '0');
    }
    double weight = 1;
    for (text += *text == '.'; isdigit((uint8_t)*text); text++, digits++) {
        weight /= 10;
        number->fraction += weight * (*text - '0');
    }
    return digits ? text : NULL;
}

static bool scale(struct decimal number, uint64_t unit, uint64_t limit, uint64_t *result) {
    if (number.whole > limit / unit)
        return false;
    *result = number.whole * unit + (uint64_t)(number.fraction * (double)unit);
    return *result <= limit;
}

bool size_parse(const char *text, uint64_t *bytes) {
    struct decimal number;
    const char *suffix = read_decimal(text, &number);
    if (!suffix)
        return false;
    suffix += suffix[0] == ' ' && suffix[1];
    const char *prefix = *suffix ? strchr(prefixes, toupper((uint8_t)*suffix)) : NULL;
    if (prefix)
        suffix += 1 + (tolower((uint8_t)suffix[1]) == 'i');
    if ((*suffix && strcasecmp(suffix, "b") != 0) || (!prefix && number.fraction > 0))
        return false;
    return scale(number, prefix ? (uint64_t)1024 << 10 * (prefix - prefixes) : 1, INT64_MAX, bytes);
}

bool seconds_parse(const char *text, uint32_t *milliseconds) {
    struct decimal number;
    const char *rest = read_decimal(text, &number);
    uint64_t result;
    if (!rest || *rest || !scale(number, 1000, UINT32_MAX, &result))
        return false;
    *milliseconds = result == 0 && number.fraction > 0 ? 1 : (uint32_t)result;
    return true;
}

bool count_parse(const char *text, uint64_t *count) {
    char plain[32] = "";
    for (size_t size = 0, i = 0; text[i]; i++) {
        if (size + 1 == sizeof plain)
            return false;
        if (text[i] != ',' || i == 0 || strspn(text + i + 1, "0123456789") != 3)
            plain[size++] = text[i];
    }
    struct decimal number, power = {0};
    const char *rest = read_decimal(plain, &number);
    const char *prefix =
        rest && *rest && !rest[1] ? strchr(prefixes, toupper((uint8_t)*rest)) : NULL;
    if (prefix)
        power.whole = 3 * (uint64_t)(prefix - prefixes + 1);
    else if (rest && tolower((uint8_t)*rest) == 'e')
        rest = read_decimal(rest + 1, &power);
    if (!rest || (!prefix && *rest) || power.whole > 18 || power.fraction > 0 ||
        (power.whole == 0 && number.fraction > 0))
        return false;
    uint64_t unit = 1;
    while (power.whole-- > 0)
        unit *= 10;
    number.fraction += 0.25 / (double)unit; /* so that 0.3 of a thousand is not 299 */
    return scale(number, unit, INT64_MAX, count);
}
