/* A name or a path may end in a space or have a quote in it, so those are left alone. */
#include "tools/mount/option_list.h"

#include <ctype.h>

#include "tools/print/console.h"

static char *find_end(char *word) {
    char *end = word;
    for (; *end && *end != ','; end++) {
        char *closing = *end == '"' ? strchr(end + 1, '"') : NULL;
        end = closing ? closing : end;
    }
    return end;
}

static void trim_end(char *word, const char *blanks) {
    for (size_t size = strlen(word); size > 0 && strchr(blanks, word[size - 1]); size--)
        word[size - 1] = '\0';
}

static bool unquote(char *word) {
    char *value = strchr(word, '=');
    if (!value++ || *value != '"')
        return true;
    char *closing = strchr(value + 1, '"');
    if (!closing) {
        console_misuse("bad mount option '%s': its quote is not closed", word);
        return false;
    }
    if (closing[1 + strspn(closing + 1, " \t")] == '\0') {
        *closing = '\0';
        memmove(value, value + 1, (size_t)(closing - value));
    }
    return true;
}

/* No option starts with a digit, so such a one is the rest of a number, as in cache=1,5G. */
char *option_list_next(char **list) {
    char *word = *list + strspn(*list, " \t\r\n"), *end = find_end(word);
    if (*end && end > word && isdigit((uint8_t)end[-1]) && isdigit((uint8_t)end[1]) &&
        strncasecmp(word, "x-", 2) != 0) {
        console_misuse("bad mount option '%.*s': a comma ends an option, even in a number",
                       (int)(find_end(end + 1) - word), word);
        return NULL;
    }
    *list = *end ? end + 1 : NULL;
    *end = '\0';
    trim_end(word, strchr(word, '=') ? "\r\n" : " \t\r\n");
    return unquote(word) ? word : NULL;
}
