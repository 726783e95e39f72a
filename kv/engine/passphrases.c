/* Listing, adding and removing passphrases. A change is one commit of the root. Stretching is slow,
 * and is done before the edit lock is taken. */
#include "kv/crypt/passphrase.h"
#include "kv/engine/engine.h"

static size_t count_used(const struct key_slot slots[SILT_PASSPHRASES_MAX]) {
    size_t count = 0;
    for (size_t i = 0; i < SILT_PASSPHRASES_MAX; i++)
        count += key_slot_is_used(&slots[i]);
    return count;
}

int silt_passphrase_list(struct silt *db, struct silt_passphrase_info infos[SILT_PASSPHRASES_MAX]) {
    struct keyring *keyring = manifest_keyring(db->manifest);
    if (!keyring)
        return -ENOTSUP;
    struct key_slot slots[SILT_PASSPHRASES_MAX];
    keyring_slots(keyring, slots);
    int count = 0;
    for (int i = 0; i < SILT_PASSPHRASES_MAX; i++) {
        if (key_slot_is_used(&slots[i]))
            infos[count++] = (struct silt_passphrase_info){
                .slot = i, .cost = slots[i].cost, .seconds = slots[i].seconds};
    }
    return count;
}

int silt_passphrase_find(struct silt *db, struct silt_passphrase passphrase) {
    struct keyring *keyring = manifest_keyring(db->manifest);
    int error = keyring ? passphrase_check(passphrase, &(struct silt_reporter){0}) : -ENOTSUP;
    return error ? error : keyring_find(keyring, passphrase);
}

/* Needs the edit lock. The sync is for an image's second superblock, which would otherwise still
 * have the slot that was removed. */
static int store_slot(struct silt *db, int number, const struct key_slot *slot) {
    int error = manifest_may_edit(db->manifest);
    if (!error)
        error = manifest_store_slot(db->manifest, (size_t)number, slot);
    return error ? error : db->storage->ops->sync(db->storage);
}

/* Whoever is told that a passphrase works may forget the old one, so this host is not enough. The
 * same goes for being told that a change is not needed, which may be the retry of one. */
static int then_upload(struct silt *db, int result) {
    bool is_settled = result >= 0 || result == -EEXIST || result == -ENOENT;
    int error = is_settled ? storage_upload(db->storage, UPLOAD_CHANGES) : public_error(result);
    return error ? error : result;
}

static int add_slot(struct silt *db, const struct key_slot *slot) {
    struct key_slot slots[SILT_PASSPHRASES_MAX];
    keyring_slots(manifest_keyring(db->manifest), slots);
    for (int i = 0; i < SILT_PASSPHRASES_MAX; i++) {
        if (!key_slot_is_used(&slots[i])) {
            int error = store_slot(db, i, slot);
            return error ? error : i;
        }
    }
    return -EMLINK;
}

/* With two slots for one passphrase, removing it would leave it working. */
static int add_if_new(struct silt *db, struct silt_passphrase passphrase,
                      struct silt_passphrase_cost cost) {
    int result = silt_passphrase_find(db, passphrase);
    if (result != -EKEYREJECTED)
        return result < 0 ? result : -EEXIST;
    struct key_slot slot;
    result = key_slot_make(keyring_cipher(manifest_keyring(db->manifest)), passphrase, cost,
                           &db->storage->reporter, &slot);
    if (result < 0)
        return result;
    manifest_lock_urgently(db->manifest);
    result = add_slot(db, &slot);
    manifest_unlock(db->manifest);
    return result;
}

int silt_passphrase_add(struct silt *db, struct silt_passphrase passphrase,
                        struct silt_passphrase_cost cost) {
    int result = key_slot_check(passphrase, cost, &(struct silt_reporter){0});
    if (result < 0)
        return result;
    pthread_mutex_lock(&db->passphrase_lock);
    result = add_if_new(db, passphrase, cost);
    pthread_mutex_unlock(&db->passphrase_lock);
    return then_upload(db, result);
}

static int remove_slot(struct silt *db, int number) {
    struct key_slot slots[SILT_PASSPHRASES_MAX];
    keyring_slots(manifest_keyring(db->manifest), slots);
    if (number < 0 || number >= SILT_PASSPHRASES_MAX || !key_slot_is_used(&slots[number]))
        return -ENOENT;
    return count_used(slots) > 1 ? store_slot(db, number, &(struct key_slot){0}) : -EPERM;
}

int silt_passphrase_remove(struct silt *db, int32_t slot) {
    if (!manifest_keyring(db->manifest))
        return -ENOTSUP;
    manifest_lock_urgently(db->manifest);
    int error = remove_slot(db, slot);
    manifest_unlock(db->manifest);
    return then_upload(db, error);
}
