/* Loading the current view, handing it out, and replacing it. */
#include "kv/engine/view/manifest.h"

#include <stdlib.h>

#include "kv/base/fair_lock.h"
#include "kv/base/report.h"
#include "kv/engine/view/manifest_format.h"
#include "kv/engine/view/memory_cap.h"

struct manifest {
    struct storage *storage;
    const struct silt_options *options;
    struct keyring *keyring;
    struct segment_env env;
    struct table_memory table_memory;

    uint8_t uuid[SILT_UUID_BYTES];

    pthread_mutex_t view_lock; /* only to retain the view or read the label, or to replace them */
    struct view *view;
    _Atomic uint32_t view_count;

    _Atomic uint64_t horizon;
    _Atomic uint64_t witnessed_sequence;

    struct fair_lock edit_lock;
    _Atomic uint32_t urgent_waiters;
    struct worker *watcher;
    struct storage_root root; /* as it is stored, but not encrypted */
    bool holding_still;
    bool old_root_in_use;
};

int manifest_format(struct storage *storage, const struct silt_format_options *options,
                    const struct storage_root *root) {
    _Atomic uint32_t view_count = 0;
    struct view *view = view_new(&view_count);
    struct buffer bytes = {0};
    bytes.failed = !view || !view_insert_range(view, 0, (struct position){0});
    if (!bytes.failed) {
        view->has_sharing = root->has_sharing;
        manifest_encode(view, &bytes);
    }
    struct keyring *keyring = NULL;
    int error = bytes.failed ? -ENOMEM : keyring_create(options, &keyring);
    if (error == -ENOMEM)
        report_line(&storage->reporter, "not enough memory to make it");
    if (!error)
        error = keyring_format(keyring, storage, options, *root, &bytes);
    keyring_free(keyring);
    view_release(view);
    buffer_free(&bytes);
    return error;
}

static int adopt_root(void *context, const struct storage_root *root, struct slice bytes) {
    struct manifest *manifest = context;
    manifest->root = *root;
    manifest->horizon = root->horizon;
    manifest->witnessed_sequence = root->witnessed_sequence;
    manifest->env = segment_env_of(manifest->storage, root, keyring_cipher(manifest->keyring),
                                   &manifest->table_memory);
    manifest->view = view_new(&manifest->view_count);
    return manifest->view ? manifest_decode(manifest->view, &manifest->env, bytes) : -ENOMEM;
}

static int unlock(void *context, const struct storage_root *root) {
    struct manifest *manifest = context;
    return manifest->keyring ? 0
                             : keyring_unlock(root, manifest->options, &manifest->storage->reporter,
                                              &manifest->keyring);
}

static int load_first(void *context, const struct storage_root *root, struct slice bytes) {
    struct manifest *manifest = context;
    hash_uuid(root->key, manifest->uuid);
    int error = unlock(manifest, root);
    return error ? error : keyring_load(manifest->keyring, root, bytes, adopt_root, manifest);
}

int manifest_load(struct storage *storage, const struct silt_options *options,
                  struct manifest **manifest) {
    struct manifest *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct manifest){.storage = storage,
                              .options = options,
                              .table_memory = {.limit_bytes = options->index_bytes,
                                               .uses_sorted_filters = options->sorted_filters},
                              .view_lock = PTHREAD_MUTEX_INITIALIZER,
                              .edit_lock = FAIR_LOCK_INITIALIZER};
    storage->admit = unlock;
    storage->admit_context = made;
    int error = storage->ops->load(storage, load_first, made);
    if (error) {
        manifest_free(made);
        return error;
    }
    memory_cap_budget(&made->table_memory, made->view);
    *manifest = made;
    return 0;
}

struct later {
    struct manifest *manifest;
    struct storage_root *root;
    struct view *view;
};

static bool is_same_table(const struct table *one, const struct table *other) {
    const struct segment *a = table_segment(one), *b = table_segment(other);
    return segment_identity(a) == segment_identity(b) &&
           dictionary_is_same(segment_dictionary(a), segment_dictionary(b));
}

/* So that what has been loaded of them stays. */
static void share_tables(const struct view *view, const struct view *known) {
    for (size_t i = 0; i < view_range_count(view); i++) {
        struct range *range = view_range(view, i);
        for (struct table **table = range->tables; table < range->tables + range->table_count;
             table++) {
            const struct range *home = view_range_of(known, table_summary(*table)->first);
            for (size_t j = 0; j < home->table_count; j++) {
                if (is_same_table(home->tables[j], *table)) {
                    table_release(*table);
                    *table = table_retain(home->tables[j]);
                }
            }
        }
    }
}

static int inherit_logs(const struct view *view, const struct view *known) {
    int error = 0;
    for (size_t i = 0; i < view->log_count; i++) {
        for (size_t j = 0; !error && j < known->log_count; j++)
            error = log_store_inherit(view->logs[i], known->logs[j]);
    }
    return error;
}

static int decode_later(void *context, const struct storage_root *root, struct slice bytes) {
    struct later *later = context;
    *later->root = *root;
    later->view = view_new(&later->manifest->view_count);
    return later->view ? manifest_decode(later->view, &later->manifest->env, bytes) : -ENOMEM;
}

static int load_later(void *context, const struct storage_root *root, struct slice bytes) {
    struct later *later = context;
    return keyring_load(later->manifest->keyring, root, bytes, decode_later, later);
}

int manifest_load_later(struct manifest *manifest, struct storage_root *root, struct view **view) {
    struct later later = {manifest, root, NULL};
    int error = manifest->storage->ops->load_again(manifest->storage, load_later, &later);
    struct view *known = manifest_retain_view(manifest);
    if (!error) {
        share_tables(later.view, known);
        error = inherit_logs(later.view, known);
    }
    view_release(known);
    if (error)
        view_release(later.view);
    else
        *view = later.view;
    return error;
}

void manifest_free(struct manifest *manifest) {
    if (!manifest)
        return;
    view_release(manifest->view);
    keyring_free(manifest->keyring);
    free(manifest);
}

const struct segment_env *manifest_env(const struct manifest *manifest) {
    return &manifest->env;
}

const uint8_t *manifest_uuid(const struct manifest *manifest) {
    return manifest->uuid;
}

void manifest_label(struct manifest *manifest, char label[SILT_LABEL_MAX + 1]) {
    pthread_mutex_lock(&manifest->view_lock);
    memcpy(label, manifest->root.label, sizeof manifest->root.label);
    pthread_mutex_unlock(&manifest->view_lock);
}

struct keyring *manifest_keyring(const struct manifest *manifest) {
    return manifest->keyring;
}

/* ---- Reading ---- */

struct view *manifest_retain_view(struct manifest *manifest) {
    pthread_mutex_lock(&manifest->view_lock);
    struct view *view = view_retain(manifest->view);
    pthread_mutex_unlock(&manifest->view_lock);
    return view;
}

struct view *manifest_retain_view_at(struct manifest *manifest, struct vantage vantage) {
    return vantage.view ? view_retain(vantage.view) : manifest_retain_view(manifest);
}

uint32_t manifest_view_count(const struct manifest *manifest) {
    return manifest->view_count;
}

void manifest_tend_memory(struct manifest *manifest) {
    if (!memory_cap_claim_sweep(&manifest->table_memory))
        return;
    struct view *view = manifest_retain_view(manifest);
    memory_cap_drop_unused(view);
    view_release(view);
}

/* ---- Marks ---- */

uint64_t manifest_horizon(const struct manifest *manifest) {
    return manifest->horizon;
}

void manifest_set_horizon(struct manifest *manifest, uint64_t sequence) {
    manifest->horizon = sequence;
}

uint64_t manifest_witnessed_sequence(const struct manifest *manifest) {
    return manifest->witnessed_sequence;
}

void manifest_set_witnessed_sequence(struct manifest *manifest, uint64_t sequence) {
    manifest->witnessed_sequence = sequence;
}

/* ---- The edit lock ---- */

void manifest_lock(struct manifest *manifest) {
    fair_lock(&manifest->edit_lock);
}

void manifest_unlock(struct manifest *manifest) {
    fair_unlock(&manifest->edit_lock);
}

void manifest_lock_urgently(struct manifest *manifest) {
    manifest->urgent_waiters++;
    manifest_lock(manifest);
    manifest->urgent_waiters--;
}

bool manifest_is_wanted_urgently(const struct manifest *manifest) {
    return atomic_load_explicit(&manifest->urgent_waiters, memory_order_relaxed) > 0;
}

void manifest_set_watcher(struct manifest *manifest, struct worker *watcher) {
    manifest->watcher = watcher;
}

void manifest_notify(struct manifest *manifest) {
    worker_kick(manifest->watcher);
}

/* ---- Editing ---- */

const struct view *manifest_view(const struct manifest *manifest) {
    return manifest->view;
}

int manifest_may_edit(struct manifest *manifest) {
    const struct silt_options *options = manifest->options;
    if (!manifest->holding_still && options->must_hold_still)
        manifest->holding_still = options->must_hold_still(options->hold_still_context);
    return manifest->holding_still || manifest->storage->read_only ? -EROFS : 0;
}

static struct storage_root next_root(const struct manifest *manifest, const struct view *view) {
    struct storage_root root = manifest->root;
    root.witnessed_sequence = manifest->witnessed_sequence;
    root.horizon = manifest->horizon;
    root.needs_check = manifest->storage->needs_check;
    root.has_sorted_filters = view_has_sorted_filters(view);
    root.has_sharing = view->has_sharing;
    return root;
}

/* Only the marks are written, since other threads read the rest. Passes on the commit's result. */
static int note_commit(struct manifest *manifest, const struct storage_root *root, int error) {
    if (error)
        return error;
    manifest->root.witnessed_sequence = root->witnessed_sequence;
    manifest->root.horizon = root->horizon;
    manifest->root.needs_check = root->needs_check;
    return 0;
}

static int store_root(struct manifest *manifest, const struct view *view,
                      const struct new_manifest *next) {
    struct storage_root root = next_root(manifest, view);
    return note_commit(manifest, &root,
                       keyring_commit(manifest->keyring, manifest->storage, root, next));
}

/* A copy that begins any later finds all of the new root's space already there. */
static int confirm_edit(void *manifest) {
    return manifest_may_edit(manifest);
}

int manifest_store(struct manifest *manifest, struct view *next) {
    int error = view_settle(next);
    if (error)
        return error;
    struct buffer bytes = {0};
    manifest_encode(next, &bytes);
    error = bytes.failed
                ? -ENOMEM
                : store_root(manifest, next,
                             &(struct new_manifest){buffer_slice(&bytes), confirm_edit, manifest});
    buffer_free(&bytes);

    /* A copy may have begun during the commit, and have read the old root. */
    if (!error && manifest_may_edit(manifest) != 0)
        manifest->old_root_in_use = true;
    return error;
}

struct view *manifest_publish(struct manifest *manifest, struct view *next) {
    pthread_mutex_lock(&manifest->view_lock);
    struct view *replaced = manifest->view;
    manifest->view = next;
    pthread_mutex_unlock(&manifest->view_lock);
    return replaced;
}

void manifest_retire(struct manifest *manifest, struct view *view) {
    view_release(view);
    memory_cap_budget(&manifest->table_memory, manifest->view);
}

int manifest_store_marks(struct manifest *manifest) {
    const struct storage_root *stored = &manifest->root;
    bool is_current = stored->witnessed_sequence == manifest->witnessed_sequence &&
                      stored->horizon == manifest->horizon &&
                      stored->needs_check == manifest->storage->needs_check;
    return is_current ? 0 : store_root(manifest, manifest->view, NULL);
}

int manifest_store_slot(struct manifest *manifest, size_t number, const struct key_slot *slot) {
    struct storage_root root = next_root(manifest, manifest->view);
    return note_commit(
        manifest, &root,
        keyring_commit_slot(manifest->keyring, manifest->storage, root, number, slot));
}

void manifest_adopt_label(struct manifest *manifest, const char label[SILT_LABEL_MAX + 1]) {
    pthread_mutex_lock(&manifest->view_lock);
    memcpy(manifest->root.label, label, sizeof manifest->root.label);
    pthread_mutex_unlock(&manifest->view_lock);
}

int manifest_store_label(struct manifest *manifest, const char *label) {
    struct storage_root root = next_root(manifest, manifest->view);
    strncpy(root.label, label, SILT_LABEL_MAX);
    int error = keyring_commit(manifest->keyring, manifest->storage, root, NULL);
    if (!error)
        manifest_adopt_label(manifest, root.label);
    return note_commit(manifest, &root, error);
}

bool manifest_lacks_damage_mark(const struct manifest *manifest) {
    return manifest->storage->needs_check && !manifest->root.needs_check;
}

bool manifest_old_root_is_in_use(const struct manifest *manifest) {
    return manifest->old_root_in_use;
}
