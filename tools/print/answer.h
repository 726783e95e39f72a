/* Printing answers as JSON, for --json. */
#ifndef SILTFS_ANSWER_H
#define SILTFS_ANSWER_H

#include <jansson.h>
#include <stdbool.h>

/* JSON as it is printed, to be freed. An `indent` of 0 gives one line. If memory is short, now or
 * when `value` came out null, this ends the program. */
char *answer_format(const json_t *value, size_t indent);

void answer_print(const json_t *answer);

/* Takes over a value, and prints it on the current line. */
void answer_print_value(const char *before, json_t *value);

/* Takes over one element of a list that is too long to build, and prints it on its own line. */
void answer_print_element(json_t *element, bool is_first);

#endif
