/* A report as text: objects as lists of names and values, and lists as tables. */
#include <inttypes.h>

#include "tools/dump/dump.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

enum { COLUMNS_MAX = 16, CELL_BYTES = 4 * SILT_NAME_MAX + 16 };

struct cell {
    char text[CELL_BYTES];
};

static struct cell cell_of(const json_t *object, const char *name) {
    const json_t *value = json_object_get(object, name);
    int64_t number = json_integer_value(value);
    struct cell cell;
    if (json_is_boolean(value))
        snprintf(cell.text, sizeof cell.text, "%s", json_is_true(value) ? "yes" : "no");
    else if (json_is_string(value))
        snprintf(cell.text, sizeof cell.text, "%s", json_string_value(value));
    else if (strcmp(name, "mode") == 0)
        snprintf(cell.text, sizeof cell.text, "%04" PRIo64, (uint64_t)number);
    else if (strcmp(name, "mtime") == 0)
        snprintf(cell.text, sizeof cell.text, "%s", time_spell(number).text);
    else
        snprintf(cell.text, sizeof cell.text, "%" PRId64, number);
    return cell;
}

static void print_object(json_t *object) {
    for (void *i = json_object_iter(object); i; i = json_object_iter_next(object, i))
        console_print("  %-20s %s", json_object_iter_key(i),
                      cell_of(object, json_object_iter_key(i)).text);
}

/* The first row gives the columns. With a null `row` this prints their names. */
static void print_row(json_t *first, const json_t *row, const size_t *widths) {
    char line[COLUMNS_MAX * (CELL_BYTES + 2)];
    size_t size = 0, column = 0;
    for (void *i = json_object_iter(first); i && column < COLUMNS_MAX;
         i = json_object_iter_next(first, i)) {
        const char *name = json_object_iter_key(i);
        int width = (int)widths[column++] * (json_is_integer(json_object_iter_value(i)) ? 1 : -1);
        size += (size_t)snprintf(line + size, sizeof line - size, "  %*s", width,
                                 row ? cell_of(row, name).text : name);
    }
    while (size > 0 && line[size - 1] == ' ')
        size--;
    console_print("%.*s", (int)size, size ? line : "");
}

static void print_table(const json_t *rows) {
    json_t *first = json_array_get(rows, 0);
    size_t widths[COLUMNS_MAX] = {0}, column = 0;
    for (void *i = json_object_iter(first); i && column < COLUMNS_MAX;
         i = json_object_iter_next(first, i), column++) {
        const char *name = json_object_iter_key(i);
        widths[column] = strlen(name);
        for (size_t row = 0; row < json_array_size(rows); row++)
            widths[column] =
                max_u64(widths[column], strlen(cell_of(json_array_get(rows, row), name).text));
    }
    if (first)
        print_row(first, NULL, widths);
    else
        console_print("  none");
    for (size_t row = 0; row < json_array_size(rows); row++)
        print_row(first, json_array_get(rows, row), widths);
}

void dump_print(json_t *report) {
    for (void *i = json_object_iter(report); i; i = json_object_iter_next(report, i)) {
        printf("%s%s\n", i == json_object_iter(report) ? "" : "\n", json_object_iter_key(i));
        if (json_is_array(json_object_iter_value(i)))
            print_table(json_object_iter_value(i));
        else
            print_object(json_object_iter_value(i));
    }
}
