/* The bulk requests that concern passphrases. Being allowed to ask the daemon is not enough: each
 * comes with a passphrase that opens the file system. */
#include <errno.h>
#include <pthread.h>

#include "fs/service/call.h"
#include "kv/base/report.h"

int call_find_slot(struct bulk_call *call) {
    struct silt_reporter reporter = call_reporter(call);
    int slot = silt_passphrase_find(call->fs->db, passphrase_view(call->passphrases[0]));
    return slot == -EKEYREJECTED
               ? passphrase_reject(passphrase_view(call->passphrases[0]), &reporter)
               : slot;
}

static int answer_with_slot(struct bulk_call *call, int result, int slot) {
    struct silt_reporter reporter = call_reporter(call);
    if (result == -EREMOTEIO)
        return report(&reporter, result,
                      CALL_NOT_UPLOADED_TEXT "; keep all passphrases until it is");
    return result < 0 ? result : call_answer(call, 0, json_pack("{si}", "slot", slot));
}

static json_t *describe_slot(const struct silt_passphrase_info *info, int given) {
    return json_pack("{si sI sI sI sb}", "slot", info->slot, "time", (json_int_t)info->seconds,
                     "memory_bytes", (json_int_t)info->cost.memory_kib << 10, "passes",
                     (json_int_t)info->cost.passes, "given", info->slot == given);
}

int call_key_list(struct bulk_call *call) {
    int given = call_find_slot(call);
    if (given < 0)
        return given;
    struct silt_passphrase_info infos[SILT_PASSPHRASES_MAX];
    int count = silt_passphrase_list(call->fs->db, infos), error = 0;
    json_t *keys = json_array();
    for (int i = 0; !error && i < count; i++)
        error = json_array_append_new(keys, describe_slot(&infos[i], given)) == 0 ? 0 : -ENOMEM;
    return call_answer(call, error, json_pack("{so}", "keys", keys));
}

static int add(struct bulk_call *call) {
    struct silt_reporter reporter = call_reporter(call);
    int slot = call_find_slot(call);
    if (slot >= 0)
        slot = silt_passphrase_add(call->fs->db, passphrase_view(call->passphrases[1]),
                                   (struct silt_passphrase_cost){0});
    if (slot == -EEXIST)
        return report(&reporter, slot, "the new passphrase is one that it has already");
    if (slot == -EMLINK)
        return report(&reporter, slot, "there are %d keys, which is the limit; remove one",
                      SILT_PASSPHRASES_MAX);
    return answer_with_slot(call, slot, slot);
}

static int remove_slot(struct bulk_call *call) {
    struct silt_reporter reporter = call_reporter(call);
    int slot = call_find_slot(call);
    if (slot < 0)
        return slot;
    if (json_object_get(call->request, "slot"))
        slot = (int)min_u64(answer_count(call->request, "slot"), SILT_PASSPHRASES_MAX);
    int error = silt_passphrase_remove(call->fs->db, slot);
    if (error == -ENOENT)
        return report(&reporter, error, "no key in slot %d; 'siltfs key list' shows them", slot);
    if (error == -EPERM)
        return report(&reporter, error, LAST_KEY_TEXT);
    return answer_with_slot(call, error, slot);
}

/* The slot that a change has found must still be the same when it acts. */
static int in_turn(struct bulk_call *call, int (*change)(struct bulk_call *call)) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    int error = change(call);
    pthread_mutex_unlock(&lock);
    return error;
}

int call_key_add(struct bulk_call *call) {
    return in_turn(call, add);
}

int call_key_remove(struct bulk_call *call) {
    return in_turn(call, remove_slot);
}
