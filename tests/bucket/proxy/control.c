/* The names by which the proxy's variables are set and shown. */
#include "tests/bucket/proxy/control.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

_Atomic uint64_t variables[VARIABLES];

static const char *const names[VARIABLES] = {
    [LATENCY_MS] = "latency_ms",
    [SEED] = "seed",
    [REFUSE_PERCENT] = "refuse_percent",
    [RESET_PERCENT] = "reset_percent",
    [LOSE_PERCENT] = "lose_percent",
    [HOLD] = "hold",
    [SKEW] = "skew",
    [UNCONDITIONAL] = "unconditional",
    [REQUESTS] = "requests",
    [GETS] = "gets",
    [LISTS] = "lists",
    [HEADS] = "heads",
    [PUTS] = "puts",
    [POSTS] = "posts",
    [DELETES] = "deletes",
    [BYTES_UP] = "bytes_up",
    [BYTES_DOWN] = "bytes_down",
    [FAULTS] = "faults",
    [HELD] = "held",
};

static bool assign(const char *assignment) {
    for (int i = 0; i < VARIABLES; i++) {
        size_t length = strlen(names[i]);
        if (strncmp(assignment, names[i], length) == 0 && assignment[length] == '=') {
            variables[i] = strtoull(assignment + length + 1, NULL, 0);
            return true;
        }
    }
    return false;
}

bool control_apply(const char *query) {
    for (; *query == '?' || *query == '&'; query += strcspn(query, "& ")) {
        query++;
        if (*query != ' ' && !assign(query))
            return false;
    }
    return true;
}

void control_describe(char *text, size_t size) {
    size_t used = 0;
    for (int i = 0; i < VARIABLES && used < size; i++)
        used += snprintf(text + used, size - used, "%s=%ju\n", names[i], (uintmax_t)variables[i]);
}
