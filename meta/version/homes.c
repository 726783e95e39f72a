/* A number is free if the older version had not reached it, or if its home there has changed. Any
 * other that turns up is in doubt. That is rare, but no fault: a file that was being made while the
 * snapshot was taken has such a number. Then only a search of the older version can tell. */
#include "meta/version/homes.h"

#include <errno.h>

static bool is_home(const struct side *side) {
    return side->has_inode && side->inode.home != HOME_OWN;
}

int homes_note(struct homes *homes, const struct pair *pair) {
    if (is_home(&pair->old))
        bitmap_add(&homes->left, pair->old.inode.ino);
    if (is_home(&pair->new) && bitmap_has(&homes->taken, pair->new.inode.ino))
        return -EUCLEAN;
    if (is_home(&pair->new))
        bitmap_add(&homes->taken, pair->new.inode.ino);
    return homes->left.failed || homes->taken.failed ? -ENOMEM : 0;
}

static int refuse_kept_home(void *context, const struct pair *pair) {
    const struct homes *homes = context;
    uint64_t ino = pair->new.inode.ino;
    return is_home(&pair->new) && bitmap_has(&homes->taken, ino) && !bitmap_has(&homes->left, ino)
               ? -EUCLEAN
               : 0;
}

/* The reaper would empty the group of a number that is still on the orphan list. */
int homes_check(struct homes *homes, struct meta *older, struct meta *newer) {
    bool has_doubts = false;
    for (size_t i = 0; i < homes->taken.capacity; i++) {
        struct number_slot slot = homes->taken.slots[i];
        for (uint64_t bits = slot.value & ~number_map_get(&homes->left, slot.key); bits;
             bits &= bits - 1) {
            uint64_t ino = slot.key * 64 + (uint64_t)__builtin_ctzll(bits);
            int result = ino < older->next_ino ? pair_is_orphan(newer, ino) : 0;
            if (result)
                return result < 0 ? result : -EUCLEAN;
            has_doubts |= ino < older->next_ino;
        }
    }
    return has_doubts ? pair_walk(&(struct pair_walk){
                            .newer = older, .visit = refuse_kept_home, .context = homes})
                      : 0;
}

void homes_destroy(struct homes *homes) {
    number_map_free(&homes->left);
    number_map_free(&homes->taken);
}
