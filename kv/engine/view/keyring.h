/* The keys of an encrypted store: its master key, and the slots that passphrases open. It stands
 * between the manifest and storage, and encrypts the one for the other. A plain store has a null
 * keyring, with which roots and manifests pass as they are.
 *
 * Any thread may look at the slots. The rest needs the manifest's edit lock, or else a store that
 * nobody is editing. */
#ifndef SILT_KEYRING_H
#define SILT_KEYRING_H

#include "kv/engine/view/envelope.h"

struct keyring;

/* Both report their failures, but for -ENOMEM, and leave a plain store's keyring null. Unlocking
 * looks only at the root's envelope. */
int keyring_create(const struct silt_format_options *options, struct keyring **keyring);
int keyring_unlock(const struct storage_root *root, const struct silt_options *options,
                   const struct silt_reporter *reporter, struct keyring **keyring);

void keyring_free(struct keyring *keyring);

/* Null for null. */
struct cipher *keyring_cipher(const struct keyring *keyring);

/* ---- Roots ---- */

/* These two encrypt, and then call storage's own. The first spoils its manifest. */
int keyring_format(struct keyring *keyring, struct storage *storage,
                   const struct silt_format_options *options, struct storage_root root,
                   struct buffer *manifest);
int keyring_commit(struct keyring *keyring, struct storage *storage, struct storage_root root,
                   const struct new_manifest *manifest);

/* Passes what storage has loaded on to a loader. -EBADMSG unless it is genuine. */
int keyring_load(struct keyring *keyring, const struct storage_root *root, struct slice manifest,
                 manifest_loader *loader, void *context);

/* ---- Slots ---- */

/* Copies them, as they are stored. */
void keyring_slots(struct keyring *keyring, struct key_slot slots[SILT_PASSPHRASES_MAX]);

/* Returns the number of the slot that a passphrase opens, or -EKEYREJECTED or -ENOMEM. */
int keyring_find(struct keyring *keyring, struct silt_passphrase passphrase);

/* Commits the root with one slot replaced. */
int keyring_commit_slot(struct keyring *keyring, struct storage *storage, struct storage_root root,
                        size_t number, const struct key_slot *slot);

#endif
