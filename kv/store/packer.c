/* Each value is packed into a buffer of its own, and those are then joined in order. The team works
 * for one caller at a time. Others pack for themselves, since the processors are busy anyway. */
#include "kv/store/packer.h"

#include <pthread.h>
#include <stdlib.h>

#include "kv/base/team.h"

enum { KEPT_BUFFER_MAX_BYTES = 256 << 10 };

struct packer {
    const struct segment_env *env;
    struct team *team; /* or null */

    pthread_mutex_t lock; /* over the team and the rest; nobody waits for it */
    const struct slice *values;
    struct value_pointer *pointers;
    struct buffer stored[PACKER_VALUES_MAX];
};

struct packer *packer_new(const struct segment_env *env, bool may_start_threads) {
    struct packer *packer = malloc(sizeof *packer);
    if (!packer)
        return NULL;
    *packer = (struct packer){.env = env, .lock = PTHREAD_MUTEX_INITIALIZER};
    if (!may_start_threads || env->compression == 0)
        return packer;
    packer->team = team_new();
    if (packer->team)
        return packer;
    free(packer);
    return NULL;
}

void packer_free(struct packer *packer) {
    if (!packer)
        return;
    team_free(packer->team);
    for (size_t i = 0; i < PACKER_VALUES_MAX; i++)
        buffer_free(&packer->stored[i]);
    free(packer);
}

static void pack_one(void *context, size_t number) {
    struct packer *packer = context;
    buffer_reset(&packer->stored[number], 0);
    packer->pointers[number] =
        value_pack(packer->env, packer->values[number], &packer->stored[number]);
}

void packer_pack(struct packer *packer, const struct slice *values, size_t count,
                 struct buffer *out, struct value_pointer *pointers) {
    assert(count <= PACKER_VALUES_MAX);
    if (count < 2 || !packer->team || pthread_mutex_trylock(&packer->lock) != 0) {
        for (size_t i = 0; i < count; i++)
            pointers[i] = value_pack(packer->env, values[i], out);
        return;
    }
    packer->values = values;
    packer->pointers = pointers;
    team_run(packer->team, pack_one, packer, count);
    for (size_t i = 0; i < count; i++) {
        struct buffer *stored = &packer->stored[i];
        pointers[i].offset = out->size;
        out->failed |= stored->failed;
        buffer_put_bytes(out, stored->data, stored->size);
        if (stored->capacity > KEPT_BUFFER_MAX_BYTES)
            buffer_free(stored);
    }
    pthread_mutex_unlock(&packer->lock);
}
