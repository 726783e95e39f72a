/* Random changes to text files, and the answers that reading all of them would give. */
#ifndef SILTFS_TEST_SEARCH_ORACLE_H
#define SILTFS_TEST_SEARCH_ORACLE_H

#include "tests/support/search_rig.h"

/* Appends ASCII words, of which a few are frequent and many are rare. */
void oracle_make_text(uint64_t *random, uint64_t words, struct buffer *text);

/* Writes, appends to, cuts, renames, links or removes something. */
void oracle_change(struct rig *rig, uint64_t *random);

/* Has the index catch up, and expects its counts, and the paths, scores and order that it gives for
 * random queries, to be the oracle's. Returns how many hits there were. */
uint64_t oracle_compare(struct rig *rig, uint64_t *random, int queries);

#endif
