/* Parsing numbers, whatever the locale. */
#include "kv/base/quantity.h"

#include <ctype.h>
#include <string.h>

#define DIGITS "0123456789"

static const char prefixes[] = "KMGTPE";

struct decimal {
    uint64_t whole;
    double fraction;
};

/* Documents put a no-break space, wide or narrow, before a unit. */
static const char *skip_spaces(const char *text) {
    static const char wide[] = "\u00a0", narrow[] = "\u202f";
    for (;;) {
        text += strspn(text, " \t\r\n");
        if (strncmp(text, wide, strlen(wide)) == 0)
            text += strlen(wide);
        else if (strncmp(text, narrow, strlen(narrow)) == 0)
            text += strlen(narrow);
        else
            return text;
    }
}

static bool is_end(const char *text) {
    return !*skip_spaces(text);
}

/* Where no fraction is possible, 250.000 is more likely 250,000 than 250. */
static bool may_group_by_point(const char *text) {
    size_t digits = strspn(text, DIGITS);
    return digits >= 1 && digits <= 3 && text[0] != '0' && text[digits] == '.' &&
           strspn(text + digits + 1, DIGITS) == 3;
}

/* As in 0,500 or 1.234,567k. */
static bool has_decimal_comma(const char *text) {
    return strchr(text, ',') && (text[0] == '0' || text[strspn(text, DIGITS)] != ',');
}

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
    text = skip_spaces(text);
    const char *suffix = read_decimal(text, &number);
    if (!suffix)
        return false;
    suffix = skip_spaces(suffix);
    const char *prefix = *suffix ? strchr(prefixes, toupper((uint8_t)*suffix)) : NULL;
    if (prefix)
        suffix += 1 + (tolower((uint8_t)suffix[1]) == 'i');
    suffix += tolower((uint8_t)*suffix) == 'b';
    if (!is_end(suffix) || (!prefix && (number.fraction > 0 || may_group_by_point(text))))
        return false;
    return scale(number, prefix ? (uint64_t)1024 << 10 * (prefix - prefixes) : 1, INT64_MAX, bytes);
}

bool seconds_parse(const char *text, uint32_t *milliseconds) {
    struct decimal number;
    const char *rest = read_decimal(skip_spaces(text), &number);
    uint64_t result;
    if (!rest || !is_end(rest) || !scale(number, 1000, UINT32_MAX, &result))
        return false;
    *milliseconds = result == 0 && number.fraction > 0 ? 1 : (uint32_t)result;
    return true;
}

bool count_parse(const char *text, uint64_t *count) {
    char plain[32] = "";
    text = skip_spaces(text);
    if (has_decimal_comma(text))
        return false;
    for (size_t size = 0, i = 0; !is_end(text + i); i++) {
        if (size + 1 == sizeof plain)
            return false;
        if (text[i] != ',' || i == 0 || strspn(text + i + 1, DIGITS) != 3)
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
        (power.whole == 0 && (number.fraction > 0 || may_group_by_point(text))))
        return false;
    uint64_t unit = 1;
    while (power.whole-- > 0)
        unit *= 10;
    number.fraction += 0.25 / (double)unit; /* so that 0.3 of a thousand is not 299 */
    return scale(number, unit, INT64_MAX, count);
}
