/* Both digests add up a hash of each path and what lies there. */
#include "tests/support/model.h"

#include "kv/base/hash.h"
#include "tests/support/test.h"
#include <errno.h>

struct facts {
    uint64_t mode, uid, nlink, size, atime, data, xattrs;
};

static char longest_name[META_NAME_MAX + 1];

/* Before main, since threads ask for names. */
__attribute__((constructor)) static void spell_longest_name(void) {
    memset(longest_name, 'n', META_NAME_MAX);
}

const char *model_name(int number) {
    static const char *const names[MODEL_NAMES] = {
        "a", "b", "c", "...", "two words", "line\nbreak", "\xff\xfe", "-", "A"};
    return names[number] ? names[number] : longest_name;
}

const char *model_xattr_name(int number) {
    static const char *const names[MODEL_XATTRS] = {"user.a", "user.b", "trusted.c"};
    return names[number];
}

uint64_t model_digest_bytes(const void *data, size_t size) {
    return checksum((struct slice){data, size}, 0) | 1;
}

static uint64_t digest_pair(const char *name, uint64_t other) {
    return hash_pair(model_digest_bytes(name, strlen(name)), other);
}

static uint64_t digest_facts(uint64_t path, struct facts facts) {
    facts.atime = (int64_t)facts.atime > MODEL_TIME_MAX ? MODEL_TIME_MAX : facts.atime;
    return hash_pair(path, model_digest_bytes(&facts, sizeof facts));
}

void model_init(struct model *model) {
    *model = (struct model){
        .nodes = {{.mode = S_IFDIR | 0755, .nlink = 2, .atime = MODEL_TIME_MAX, .ino = META_ROOT}}};
}

void model_release_node(struct model_node *node) {
    buffer_free(&node->data);
    *node = (struct model_node){0};
}

void model_destroy(struct model *model) {
    for (int i = 0; i < MODEL_NODES; i++)
        model_release_node(&model->nodes[i]);
}

void model_forget(struct model *model) {
    for (int i = 1; i < MODEL_NODES; i++) {
        model->nodes[i].ino = 0;
        if (model->nodes[i].nlink == 0)
            model_release_node(&model->nodes[i]);
    }
}

void model_copy(struct model *to, const struct model *from) {
    *to = *from;
    for (int i = 0; i < MODEL_NODES; i++) {
        struct buffer *data = &to->nodes[i].data;
        data->data = data->size ? reallocarray(NULL, data->size, 1) : NULL;
        if (data->data)
            memcpy(data->data, from->nodes[i].data.data, data->size);
    }
}

int model_entry_count(const struct model_node *directory) {
    int count = 0;
    for (int i = 0; i < MODEL_NAMES; i++)
        count += directory->entries[i] != NULL;
    return count;
}

static uint64_t digest_node(const struct model_node *node, uint64_t path) {
    struct facts facts = {node->mode,
                          node->uid,
                          node->nlink,
                          node->data.size + model_entry_count(node),
                          node->atime,
                          node->data.size ? node->data_digest : 0,
                          0};
    for (int i = 0; i < MODEL_XATTRS; i++) {
        if (node->xattr_digests[i])
            facts.xattrs += digest_pair(model_xattr_name(i), node->xattr_digests[i]);
    }
    uint64_t digest = digest_facts(path, facts);
    for (int i = 0; i < MODEL_NAMES; i++) {
        if (node->entries[i])
            digest += digest_node(node->entries[i], digest_pair(model_name(i), path));
    }
    return digest;
}

const char *model_snapshot_name(int slot) {
    static const char *const names[MODEL_SNAPSHOTS] = {"v", "two words", "\xff\n", "-"};
    return names[slot];
}

uint64_t model_live_digest(const struct model *model) {
    return digest_node(&model->nodes[0], 0);
}

uint64_t model_digest(const struct model *model) {
    uint64_t digest = model_live_digest(model);
    for (int i = 0; i < MODEL_SNAPSHOTS; i++) {
        if (model->snapshots[i].number)
            digest += digest_pair(model_snapshot_name(i), model->snapshots[i].digest);
    }
    return digest;
}

/* ---- The real tree ---- */

static uint8_t contents[MODEL_FILE_MAX];

struct listing {
    int count;
    char names[MODEL_NAMES + 1][META_NAME_MAX + 1];
};

static bool note_name(void *context, const struct meta_entry *entry) {
    struct listing *listing = context;
    if (strcmp(entry->name, ".") != 0 && strcmp(entry->name, "..") != 0) {
        expect_that(listing->count, <, COUNT_OF(listing->names));
        snprintf(listing->names[listing->count++], META_NAME_MAX + 1, "%s", entry->name);
    }
    return true;
}

static int read_xattrs(struct meta *meta, uint64_t ino, uint64_t *digest) {
    char names[256];
    int64_t size = meta_listxattr(meta, ino, true, names, sizeof names);
    for (const char *name = names; name - names < size; name += strlen(name) + 1) {
        int64_t value_size = meta_getxattr(meta, ino, name, contents, sizeof contents);
        if (value_size < 0)
            return (int)value_size;
        *digest += digest_pair(name, model_digest_bytes(contents, value_size));
    }
    return size < 0 ? (int)size : 0;
}

static int read_data(struct meta *meta, const struct stat *status, uint64_t *digest) {
    if (status->st_size == 0 || S_ISDIR(status->st_mode))
        return 0;
    int64_t result = S_ISLNK(status->st_mode)
                         ? meta_readlink(meta, status->st_ino, (char *)contents)
                         : meta_read(meta, status->st_ino, 0, contents, sizeof contents);
    if (result < 0)
        return (int)result;
    *digest = model_digest_bytes(contents, result ? (size_t)result : strlen((char *)contents));
    return 0;
}

static int digest_inode(struct meta *meta, const struct stat *status, uint64_t path,
                        uint64_t *digest) {
    struct facts facts = {status->st_mode,
                          status->st_uid,
                          status->st_nlink,
                          status->st_size,
                          status->st_atim.tv_sec,
                          0,
                          0};
    struct listing listing = {0};
    int error = read_data(meta, status, &facts.data);
    if (!error)
        error = read_xattrs(meta, status->st_ino, &facts.xattrs);
    if (!error && S_ISDIR(status->st_mode))
        error = meta_list(meta, status->st_ino, 0, false, note_name, &listing);
    *digest += digest_facts(path, facts);
    for (int i = 0; !error && i < listing.count; i++) {
        struct stat child;
        error = meta_lookup(meta, status->st_ino, listing.names[i], &child);
        if (error)
            break;
        error = digest_inode(meta, &child, digest_pair(listing.names[i], path), digest);
        meta_forget(meta, child.st_ino, 1);
    }
    return error;
}

int live_tree_digest(struct meta *meta, uint64_t *digest) {
    struct stat root;
    *digest = 0;
    int error = meta_getattr(meta, META_ROOT, &root);
    return error ? error : digest_inode(meta, &root, 0, digest);
}

int tree_digest(struct meta *meta, uint64_t *digest) {
    int error = live_tree_digest(meta, digest);
    for (int i = 0; !error && i < MODEL_SNAPSHOTS; i++) {
        struct meta *snapshot = NULL;
        uint64_t its_digest = 0;
        error = meta_open_snapshot(meta, model_snapshot_name(i), &snapshot);
        if (!error)
            error = live_tree_digest(snapshot, &its_digest);
        if (!error)
            *digest += digest_pair(model_snapshot_name(i), its_digest);
        error = error == -ENOENT && !snapshot ? 0 : error;
        meta_close(snapshot);
    }
    return error;
}
