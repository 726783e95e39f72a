/* The bucket itself. Every change passes through here at the moment that it takes effect, which is
 * where the rules for names and for the order of writers are checked. */
#ifndef SILTFS_SIM_LEDGER_H
#define SILTFS_SIM_LEDGER_H

#include "tests/sim/world.h"

static inline bool is_commit(const char *name) {
    return starts_with(name, "commits/") && strlen(name) == 24 &&
           strspn(name + 8, "0123456789abcdef") == 16;
}

void ledger_start(void);
void ledger_finish(void);

/* Adds objects that are none of siltfs's business. */
void ledger_add_foreign_objects(void);

/* 0 or -EEXIST. */
int ledger_create(struct origin origin, const char *name, struct slice bytes, bool is_late);

/* The same, on condition that the object has the call's tag. */
int ledger_replace(struct object_call *call, const char *name, struct slice bytes);

void ledger_remove(struct origin origin, const char *name);
void ledger_note_read(const char *name);

/* Between these two a new reader must read all that there is. Whatever it has not needed is a leak,
 * but for the marker and the fences. */
void ledger_forget_reads(void);
void ledger_check_for_leaks(void);

#endif
