/* Spelling numbers, whatever the locale. */
#include "tools/print/units.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "kv/base/codec.h"

static const char prefixes[] = "KMGTPE";

struct spelling size_spell(uint64_t bytes) {
    struct spelling spelling;
    double value = (double)bytes / 1024;
    const char *prefix = prefixes;
    for (; value >= 1023.95; prefix++)
        value /= 1024;
    if (bytes < 1024)
        snprintf(spelling.text, sizeof spelling.text, "%" PRIu64 " B", bytes);
    else
        snprintf(spelling.text, sizeof spelling.text, "%.1f %ciB", value, *prefix);
    return spelling;
}

struct spelling size_spell_briefly(uint64_t bytes) {
    struct spelling spelling;
    uint64_t unit = 1024;
    const char *prefix = prefixes;
    for (; bytes > 0 && (bytes - 1) / unit >= 1023; prefix++)
        unit *= 1024;
    uint64_t tenths = bytes / unit * 10 + divide_up(bytes % unit * 10, unit);
    if (bytes < 1024)
        snprintf(spelling.text, sizeof spelling.text, "%" PRIu64, bytes);
    else if (tenths < 100)
        snprintf(spelling.text, sizeof spelling.text, "%.1f%c", (double)tenths / 10, *prefix);
    else
        snprintf(spelling.text, sizeof spelling.text, "%" PRIu64 "%c", divide_up(tenths, 10),
                 *prefix);
    return spelling;
}

struct spelling duration_spell(uint64_t seconds) {
    struct spelling spelling;
    int minute = (int)(seconds / 60 % 60), second = (int)(seconds % 60);
    if (seconds < 3600)
        snprintf(spelling.text, sizeof spelling.text, "%d:%02d", minute, second);
    else
        snprintf(spelling.text, sizeof spelling.text, "%" PRIu64 ":%02d:%02d", seconds / 3600,
                 minute, second);
    return spelling;
}

struct spelling count_spell(uint64_t count) {
    char digits[sizeof "18446744073709551615"];
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    struct spelling spelling = {{0}};
    char *out = spelling.text;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *out++ = ',';
        *out++ = digits[i];
    }
    return spelling;
}

struct spelling time_spell(int64_t seconds) {
    struct spelling spelling;
    struct tm parts;
    if (!localtime_r(&(time_t){seconds}, &parts) ||
        !strftime(spelling.text, sizeof spelling.text, "%Y-%m-%d %H:%M:%S", &parts))
        snprintf(spelling.text, sizeof spelling.text, "@%" PRId64, seconds);
    return spelling;
}

const char *type_name(uint32_t mode) {
    static const struct {
        uint32_t type;
        const char *name;
    } types[] = {{S_IFREG, "file"}, {S_IFDIR, "directory"}, {S_IFLNK, "symlink"},
                 {S_IFIFO, "fifo"}, {S_IFSOCK, "socket"},   {S_IFCHR, "character"},
                 {S_IFBLK, "block"}};
    for (size_t i = 0; i < sizeof types / sizeof *types; i++) {
        if (types[i].type == (mode & S_IFMT))
            return types[i].name;
    }
    return "damaged";
}

const char *error_spell(int error) {
    return error == EREMOTEIO ? "the bucket is out of reach" : strerror(error);
}
