/* Formatting JSON with jansson. */
#include "tools/print/answer.h"

#include <stdio.h>

#include "fs/service/json_bytes.h"
#include "tools/print/console.h"

/* In ASCII, so that no name can drive a terminal. */
char *answer_format(const json_t *value, size_t indent) {
    json_t *spelled = service_spell(value);
    char *text = json_dumps(spelled, JSON_INDENT(indent) | JSON_ENSURE_ASCII | JSON_ENCODE_ANY |
                                         JSON_REAL_PRECISION(4));
    json_decref(spelled);
    if (!text)
        exit(console_fail("out of memory"));
    return text;
}

void answer_print(const json_t *answer) {
    char *text = answer_format(answer, 2);
    puts(text);
    free(text);
}

void answer_print_value(const char *before, json_t *value) {
    char *text = answer_format(value, 0);
    printf("%s%s", before, text);
    free(text);
    json_decref(value);
}

void answer_print_element(json_t *element, bool is_first) {
    answer_print_value(is_first ? "\n    " : ",\n    ", element);
}
