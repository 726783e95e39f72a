/* Moving values that may be shared. Their records can lie in any number of ranges, which no one
 * commit has the room to rewrite. So the first commit stores the values in their new places, and a
 * forwarding. Whatever writes a table from then on forwards its pointers, and the move ends once no
 * old ones are left. Until then both places are whole, so readers need know nothing of it.
 *
 * Only one move is under way at a time. Everything here needs the edit lock. */
#ifndef SILT_MOVE_H
#define SILT_MOVE_H

#include "kv/engine/merge/rewrite.h"

struct move {
    struct rewrite rewrite;
    struct buffer forwards;
};

/* The values that are added must be compressed with this dictionary, which may be null. Whatever
 * it returns, call move_commit. */
int move_begin(struct move *move, struct maintainer *maintainer, struct dictionary *dictionary);

/* These two take the old addresses in ascending order. The first stores a value, as `to` describes
 * it. The second has it give way to an equal one, unless that has gone meanwhile. */
int move_add(struct move *move, struct silt_address from, struct value_pointer to,
             struct slice stored);
void move_redirect(struct move *move, struct silt_address from, struct value_pointer to);

/* Sets the move under way unless `error` is set, frees everything, and returns the first error. */
int move_commit(struct move *move, int error);

/* A step of the move that is under way, if there is one. */
int move_continue(struct maintainer *maintainer);

#endif
