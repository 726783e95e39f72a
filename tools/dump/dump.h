/* The parts of `siltfs dump`. Each adds sections to a report: an object of plain values, or a list
 * of such objects that all have the same names. */
#ifndef SILTFS_DUMP_H
#define SILTFS_DUMP_H

#include "tools/target/target.h"

void dump_superblock(struct silt *db, json_t *report);
void dump_manifest(struct silt *db, json_t *report);
void dump_ranges(struct silt *db, json_t *report);

/* The target's own record, and the items of its group. */
int dump_file(const struct target *target, json_t *report);

/* Traces the lookup of a name in the target, which is a directory. */
int dump_lookup(const struct target *target, const char *name, json_t *report);

void dump_print(json_t *report);

#endif
