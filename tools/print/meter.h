/* The line that shows progress, with a rate and the time left. Any thread may move it. */
#ifndef SILTFS_METER_H
#define SILTFS_METER_H

#include <stdbool.h>

#include "meta/base/progress.h"

/* Whether stderr is a terminal. If not, the rest does nothing, and no total is worth finding. */
bool meter_is_shown(void);

void meter_show(struct progress progress);

/* A progress_visitor that does that, and has no context. */
int meter_visit(void *context, struct progress progress);

/* For work that tells nothing of itself. */
void meter_show_wait(const char *activity, uint64_t elapsed_ms);

void meter_end(void);

struct meter_line {
    char text[160];
};

/* The rate and the time left go by what has been done since `first`. */
struct meter_line meter_spell(struct progress first, struct progress now, uint64_t elapsed_ms);

#endif
