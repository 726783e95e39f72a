/* libsilt: a key-value store in one image file or block device, or in an S3 bucket.
 *
 * A key is a 64-bit group and a name. The items of a group lie together and can be scanned.
 *
 * Errors     Functions return 0 or a negative errno. -EIO means damage or a failed device, and the
 *            reporter has been told where. After a failed write or sync, writes give -EROFS.
 *            -EREMOTEIO means that a bucket or a web server could not be reached in time. Nothing
 *            is damaged, and the call may be made again. -ESTALE means that a bucket's writer has
 *            removed what an opening for reading still needs, or that a URL's image was replaced.
 * Threads    Any thread may call any function, except that nothing may overlap silt_close and a
 *            batch belongs to one thread at a time. Reads never wait for a merge or a sync.
 *            The child of a fork cannot use an encrypted store that its parent has opened.
 * Durability A batch is atomic, and has reached the operating system when silt_write returns.
 *            After power loss the store holds a prefix of the batches, including all that
 *            preceded the last silt_sync.
 * Options    Zero in any field selects its default, so start every struct zeroed. Structs only ever
 *            grow at the end. The inline functions tell the library the size that the caller was
 *            compiled with, and a later release treats the rest as zero. */
#ifndef SILT_H
#define SILT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SILT_FORMAT_VERSION = 1,
    SILT_NAME_MAX = 1024,
    SILT_VALUE_MAX = 16 << 20,
    SILT_BATCH_MAX = 64 << 20,
    SILT_LABEL_MAX = 255,
    SILT_UUID_BYTES = 16,
    SILT_CAPACITY_MIN = 8 << 20,
    SILT_COMPRESS_NONE = -1,
    SILT_COMPRESS_MAX = 19,
    SILT_PILE_PERCENT_MAX = 40,
    SILT_SNAPSHOT_NAME_MAX = 255,
    SILT_SNAPSHOT_ID_BYTES = 16,
    SILT_SNAPSHOTS_MAX = 4096,
    SILT_COMMIT_DEFAULT_MS = 5000,
    SILT_CACHE_DIRECTORY_MIN = 16 << 20,
    SILT_PASSPHRASE_MAX = 16 << 10,
    SILT_PASSPHRASES_MAX = 8,
    SILT_PASSPHRASE_MEMORY_MAX_KIB = 1 << 20,
    SILT_PASSPHRASE_WORK_MAX_KIB = 2 << 20, /* memory times passes */
};

/* Groups from this one up are local: snapshots, rollback, drafts and silt_changes leave them out.
 */
#define SILT_LOCAL_GROUP ((uint64_t)1 << 63)

struct silt;
struct silt_batch;
struct silt_snapshot;

/* Receives one line, without a newline, for each failure that an errno cannot explain. */
struct silt_reporter {
    void (*say)(void *context, const char *message);
    void *context;
};

/* Any bytes, but at least one. The library keeps no copy. */
struct silt_passphrase {
    const void *data;
    size_t size;
};

/* What Argon2id spends on each try of a passphrase. */
struct silt_passphrase_cost {
    uint32_t memory_kib; /* default 64 MiB */
    uint32_t passes;     /* default 3 */
};

/* ---- Creating and opening ---- */

struct silt_format_options {
    uint64_t capacity_bytes; /* default: a whole block device, or whatever a file's host has */
    const char *label;
    int32_t compression; /* a zstd level (default 1), or SILT_COMPRESS_NONE */
    bool overwrite;      /* without it, existing data gives -EEXIST */
    uint32_t lock_wait_ms;
    struct silt_reporter reporter;

    uint64_t seed;     /* fixes the hash secret, for reproducible tests; default random */
    uint8_t hash_bits; /* weakens the name hash, to test collisions; default 62 */
    uint8_t reserved[7];

    bool takeover; /* with `overwrite`, of a bucket whose writer has not signed off */
    uint8_t reserved_2[7];

    struct silt_passphrase passphrase; /* encrypts the store, unless its data is null */
    struct silt_passphrase_cost passphrase_cost;

    bool without_sharing; /* so that releases without this field can open it */
    uint8_t reserved_3[7];
};

#define SILT_NO_GRACE UINT32_MAX

struct silt_options {
    bool read_only;
    uint64_t cache_bytes;  /* default 64 MiB */
    uint64_t index_bytes;  /* a cap on the tables' indexes and filters in memory; default none */
    uint32_t pile_percent; /* of all records, the most to keep in HashStores; default 20 */
    uint32_t commit_ms;    /* the longest that a batch stays unsynced; default 5000 */
    uint32_t lock_wait_ms; /* how long to wait for another user of the image before -EBUSY */
    struct silt_reporter reporter;

    /* Starts no threads, but for a bucket's transfers: writers convert and merge as needed, and
     * only silt_sync syncs. */
    bool foreground;

    /* Opens a store even though synced batches are missing from its logs, or a bucket's commit is
     * damaged, so that older versions may show. Opening it for writing makes that loss permanent.
     */
    bool accept_loss;

    /* Asked before space is freed or data moved. From the first true on, neither happens again,
     * so that the image can be copied while it is still being closed. */
    bool (*must_hold_still)(void *context);
    void *hold_still_context;

    uint32_t log_keys;    /* keys per LogStore; default 262,144 */
    uint32_t block_bytes; /* largest block, before compression; default 8 KiB */
    uint32_t unit_bytes;  /* scale of logs and tables; by default it grows with the store */
    uint32_t reserved;

    /* Asked once the store can be read, and before anything is written to it. It may only read.
     * A result other than 0 ends the opening, which returns it, and the image is as it was. */
    int (*approve)(struct silt *db, const struct silt_reporter *reporter);

    /* The rest is for buckets. Where a field is zero, the environment variable beside it counts. */
    const char *endpoints;          /* SILTFS_ENDPOINTS: URLs of one store, with spaces between */
    const char *cache_directory;    /* SILTFS_CACHE_DIR: for copies, and what is not yet uploaded */
    uint64_t cache_directory_bytes; /* SILTFS_CACHE_SIZE; default 10 GiB, or less on a small disk */
    uint32_t timeout_ms;            /* SILTFS_TIMEOUT: the wait for the store; default 120,000 */
    uint32_t grace_ms; /* SILTFS_GRACE: how long old objects stay for readers; default 600,000 */
    bool is_durable_on_host; /* silt_sync reaches only the cache directory's disk */
    bool takeover;           /* become the writer although another has not signed off */
    uint8_t reserved_2[6];

    /* Asked, with `hold_still_context`, once a write has waited `timeout_ms` for room in the cache
     * directory, and from time to time after that. By default the write fails. */
    bool (*keeps_waiting)(void *context);

    /* For any storage: writes SortedStores with filters, and uses those that have one. A miss then
     * costs no read, for 2.1 bytes of memory per item. silt_compact adds them to all SortedStores,
     * or without this takes them away. A release without this field refuses an image that has any.
     */
    bool sorted_filters;
    uint8_t reserved_3[7];

    /* For an encrypted store. If its data is null, `ask_passphrase` is called instead. Without
     * either, it comes from the file that SILTFS_KEY_FILE names, or else from SILTFS_PASSPHRASE. */
    struct silt_passphrase passphrase;

    /* Sets one that stays valid until the opening returns. An error of its own ends that. */
    int (*ask_passphrase)(void *context, struct silt_passphrase *passphrase);
    void *ask_context;

    /* Refuses a plain store, which anybody could have put in the place of an encrypted one.
     * `passphrase` implies it. */
    bool needs_encryption;
    uint8_t reserved_4[7];
};

/* Whether a path is s3://BUCKET/PREFIX, well formed or not, and so names no file. */
bool silt_is_bucket(const char *path);

/* Whether it starts with http:// or https://, and so names an image that can only be read. */
bool silt_is_url(const char *path);

/* -ENOTSUP if `size` is from a later release, and a field that this one lacks is set. */
int silt_format_sized(const char *path, const struct silt_format_options *options, size_t size);
int silt_open_sized(const char *path, const struct silt_options *options, size_t size,
                    struct silt **db);

/* Makes an empty store at `path`, creating the file if need be. */
static inline int silt_format(const char *path, const struct silt_format_options *options) {
    return silt_format_sized(path, options, sizeof *options);
}

/* Opens a store and replays its logs. One writer or any number of readers may have an image open.
 * A bucket may have both at once, and a reader sees it as it was at its opening until it
 * advances. Before it opens, a reader gives a writer that has the same cache directory
 * `lock_wait_ms` to close. A missing passphrase gives -ENOKEY, a wrong one -EKEYREJECTED, and
 * key slots that are malformed or too costly -ERANGE. */
static inline int silt_open(const char *path, const struct silt_options *options,
                            struct silt **db) {
    return silt_open_sized(path, options, sizeof *options, db);
}

/* What an image shows to anybody. */
struct silt_identity {
    uint8_t uuid[SILT_UUID_BYTES];
    char label[SILT_LABEL_MAX + 1];
    bool is_encrypted;
    uint8_t reserved[47];
};

/* Reads it from a file or a block device, which may be in use. It takes no lock or passphrase, so
 * nothing vouches for the result. -EMEDIUMTYPE if this is no store. */
int silt_identify(const char *path, const struct silt_reporter *reporter,
                  struct silt_identity *identity);

/* Syncs and closes. The handle is gone even if this fails. */
int silt_close(struct silt *db);

/* Installs a handler for SIGBUS, which the library never does unasked. With it, runs of small
 * writes and of cached reads go through mappings and save a system call each. A fault there becomes
 * an error, and any other SIGBUS ends the process. -EBUSY if the program handles or ignores that
 * signal itself. */
int silt_handle_sigbus(void);

/* ---- Reading ---- */

struct silt_key {
    uint64_t group;
    const void *name;
    size_t name_size;
};

/* Start it zeroed, reuse it for any number of gets, and free(data) at the end. */
struct silt_value {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

/* Gives -ENOENT for an absent key. With a null `value` it only tests for presence. */
int silt_get(struct silt *db, struct silt_key key, struct silt_value *value);

struct silt_request {
    struct silt_key key;
    struct silt_value value;
    int error;
};

/* silt_get for each request, with their device reads in parallel. */
void silt_get_many(struct silt *db, struct silt_request *requests, size_t count);

/* Where a large value lies. It can change whenever the store does. */
struct silt_address {
    uint64_t segment;
    uint64_t offset;
};

struct silt_item {
    struct silt_key key;
    const uint8_t *value;
    size_t value_size;
    uint64_t stored_bytes; /* its share of the image; not set for SILT_SCAN_KEYS */
    int error;             /* -EIO if the key exists but its value is damaged */
    bool is_gap;           /* with an error, and no name or `resume` */
    bool is_stale;         /* with an error, and the newest value that survives */
    bool is_deleted;       /* only from silt_changes */
    bool is_left_out;      /* the value, by SILT_SCAN_SMALL_VALUES */

    /* A scan from here, at most 2^62, returns everything after this item. It repeats the item
     * only if the next name has the same hash. */
    uint64_t resume;

    /* Zero unless other items may share the value, and for SILT_SCAN_KEYS. Those that do have the
     * same address, and each counts the value in its `stored_bytes`. */
    struct silt_address address;
    uint64_t shared_bytes;
};

enum silt_scan_mode {
    SILT_SCAN_VALUES,
    SILT_SCAN_KEYS,
    SILT_SCAN_SMALL_VALUES, /* those in the value log come empty */

    /* Values, and a damaged block does not end the scan. It shows as an item with `is_gap`, and
     * any key whose newest version it may have held comes with `is_stale`. */
    SILT_SCAN_SALVAGE,
};

/* Returns 0 to go on, or anything else to end the scan with that result. The item is valid until
 * it returns. It may read the store but should not write: a running scan pins the space it reads.
 */
typedef int silt_visitor(void *context, const struct silt_item *item);

/* Visits a group in hash order, starting at `from`: 0 or an item's `resume`. An item that exists
 * throughout is seen once; one written or deleted meanwhile may or may not be. */
int silt_scan(struct silt *db, uint64_t group, uint64_t from, enum silt_scan_mode mode,
              silt_visitor *visit, void *context);

/* ---- Writing ---- */

/* Returns null if memory is short. The other batch functions accept null, and keep their first
 * error for silt_write to return. Of two changes to one key, the later wins. Free every batch
 * before closing the store. */
struct silt_batch *silt_batch_new(struct silt *db);
void silt_batch_free(struct silt_batch *batch);
void silt_batch_clear(struct silt_batch *batch);
void silt_batch_put(struct silt_batch *batch, struct silt_key key, const void *value, size_t size);
void silt_batch_delete(struct silt_batch *batch, struct silt_key key);

struct silt_pair {
    struct silt_key key;
    const void *value;
    size_t value_size;
};

/* silt_batch_put for each pair in turn, and stores the same bytes. Unless the store runs in the
 * foreground, large values are compressed on every processor. */
void silt_batch_put_many(struct silt_batch *batch, const struct silt_pair *pairs, size_t count);

/* A put of a value that will probably be replaced soon. However large, it stays uncompressed in
 * the LogStore, and reaches the value log only if it outlives that. A small one is cached. */
void silt_batch_put_transient(struct silt_batch *batch, struct silt_key key, const void *value,
                              size_t size);

enum silt_write_mode {
    SILT_WRITE_ADDS,  /* -ENOSPC once everything reclaimable has been reclaimed */
    SILT_WRITE_FREES, /* the batch frees space on balance, so it may draw on the reserve */
    SILT_WRITE_DRAFT, /* adds to the open draft */
};

/* Applies a batch, and leaves it unchanged. Waits while merging is behind. */
int silt_write(struct silt *db, const struct silt_batch *batch, enum silt_write_mode mode);
int silt_put(struct silt *db, struct silt_key key, const void *value, size_t size);
int silt_delete(struct silt *db, struct silt_key key);

/* Makes every finished write durable. Concurrent callers share one device sync. */
int silt_sync(struct silt *db);

/* The same, and it waits for a bucket even with `is_durable_on_host`. */
int silt_upload(struct silt *db);

/* ---- Snapshots ---- */

struct silt_snapshot_info {
    char name[SILT_SNAPSHOT_NAME_MAX + 1];
    uint8_t id[SILT_SNAPSHOT_ID_BYTES]; /* random, and the same in every copy of the snapshot */
    int64_t seconds;                    /* since 1970, when it was taken */
    uint64_t sequence;                  /* of the last batch in it */
    uint64_t exclusive_bytes; /* what deleting it would free; set only by a measuring list */
    bool is_damaged;          /* items may be missing from it */
};

/* These four are atomic, and durable when they return. One that gives -EREMOTEIO, like a draft's
 * commit, may have taken effect and be waiting to be uploaded. An unknown name gives -ENOENT, one
 * that is taken -EEXIST, and one snapshot too many -EMLINK. */
int silt_snapshot_create(struct silt *db, const char *name);
int silt_snapshot_delete(struct silt *db, const char *name);
int silt_snapshot_mark_damaged(struct silt *db, const char *name);

/* Returns the store to a snapshot, and discards all later ones. -EBUSY if one of those is open. */
int silt_snapshot_rollback(struct silt *db, const char *name);

/* Returns 0 to go on, or anything else to end the list with that result. */
typedef int silt_snapshot_visitor(void *context, const struct silt_snapshot_info *info);

/* Visits the snapshots, oldest first. Measuring reads what has changed between them. */
int silt_snapshot_list(struct silt *db, bool measures, silt_snapshot_visitor *visit, void *context);

/* An open snapshot stays whole even if it is deleted. A null name opens the store as it is now, and
 * stores nothing. Close each before the store. Closing accepts null. */
int silt_snapshot_open(struct silt *db, const char *name, struct silt_snapshot **snapshot);
void silt_snapshot_close(struct silt_snapshot *snapshot);
const struct silt_snapshot_info *silt_snapshot_describe(const struct silt_snapshot *snapshot);

/* silt_get and silt_scan in a snapshot or a draft, or with null in the store as it is now. */
int silt_get_at(struct silt *db, const struct silt_snapshot *at, struct silt_key key,
                struct silt_value *value);
int silt_scan_at(struct silt *db, const struct silt_snapshot *at, uint64_t group, uint64_t from,
                 enum silt_scan_mode mode, silt_visitor *visit, void *context);

/* ---- Changes ---- */

/* A place in the order of keys: a group, and an item's `resume`. */
struct silt_place {
    uint64_t group;
    uint64_t resume;
};

/* Where a key lies, or would. A scan from there begins with it. */
struct silt_place silt_place_of(struct silt *db, struct silt_key key);

/* The sequence number of the last batch that plain reads can see. */
uint64_t silt_sequence(struct silt *db);

/* Visits, in order and from a place on, each key that was written after batch number `since`, as it
 * is in `at`. Starting at an item's place repeats that item. The cost follows the number of such
 * keys, not the size of the store. Deleted keys are all there if `since` is a snapshot's, or not
 * below the horizon; other values of `since` may also bring keys written shortly before. */
int silt_changes(struct silt *db, const struct silt_snapshot *at, uint64_t since,
                 struct silt_place from, enum silt_scan_mode mode, silt_visitor *visit,
                 void *context);

#define SILT_NO_HORIZON UINT64_MAX

/* Has the store remember deletions after this sequence number, for a reader that follows changes.
 * Raising it costs nothing. Setting the first, or none, is durable when it returns. */
int silt_set_horizon(struct silt *db, uint64_t sequence);

/* ---- Sharing ----
 *
 * Any number of items can share one copy of a large value, which stays until the last of them has
 * gone. They are otherwise independent. Values of up to 5 KiB are never shared. */

/* Lets a store share and pack, if it was made without. Releases that lack this function refuse it
 * from then on. It is durable when it returns. */
int silt_enable_sharing(struct silt *db);

/* Puts the value that `source` has in `at`, or gives the error of a get. The value is shared if it
 * can be, and otherwise copied. A shared one is not read, so its damage is shared too. Until the
 * batch is written, `at` must stay open and the source unchanged. Writing it waits for a merge that
 * is under way. */
int silt_batch_share(struct silt *db, struct silt_batch *batch, struct silt_key key,
                     const struct silt_snapshot *at, struct silt_key source);

/* Visits, as SILT_SCAN_SMALL_VALUES does, each item of `at` whose address lies in one of these
 * segments, which must ascend. It reads the parts of the store that point into them. */
int silt_sharers(struct silt *db, const struct silt_snapshot *at, const uint64_t *segments,
                 size_t count, silt_visitor *visit, void *context);

/* ---- Following ----
 *
 * A store that is open for reading can go on to a later state of its bucket. That takes two steps,
 * so that a caller who caches can see what will change before it does. One thread at a time may
 * take them. Every state is one that the writer had, and they come in order. An open snapshot stays
 * whole for as long as the writer keeps its objects, and then gives -ESTALE. */

enum silt_look {
    SILT_LOOK_IF_STALE,   /* no request, unless a read of the present has given -ESTALE */
    SILT_LOOK_BRIEFLY,    /* one if there is no news, which may take three looks to show */
    SILT_LOOK_THOROUGHLY, /* finds all that the writer had uploaded before the call */
};

struct silt_news {
    struct silt_snapshot *at; /* the later state; close it with silt_snapshot_close */
    uint64_t since;           /* for silt_changes at that state */
    bool lacks_deletions;     /* those may not all be among the changes */
    bool is_rolled_back;      /* any key may have changed, and not be among them */
    uint8_t reserved[22];
};

/* Returns 1 with a state later than the present, or 0. An image never has one. -ESTALE, once, if
 * the file system has been replaced, or repaired by going back. */
int silt_look_ahead(struct silt *db, enum silt_look how, struct silt_news *news);

/* Makes the state that was found last the present. -EINVAL for any other. */
int silt_advance(struct silt_snapshot *at);

/* ---- Reading ahead ---- */

enum silt_prefetch_mode {
    SILT_PREFETCH_FETCH,      /* starts the device's reads of large values */
    SILT_PREFETCH_DECOMPRESS, /* may also wait for them, and caches compressed ones plain */
    SILT_PREFETCH_DISMISS,    /* they have been got, and the host need not keep them in memory */
};

/* Looks up keys that will soon be got, or have just been. Any failure is left for gets to meet. */
void silt_prefetch(struct silt *db, const struct silt_snapshot *at, const struct silt_key *keys,
                   size_t count, enum silt_prefetch_mode mode);

/* ---- Warming ---- */

struct silt_warming {
    /* Sees each item as SILT_SCAN_SMALL_VALUES gives it. It may set another group to be fetched,
     * and must not name any twice. A result other than 0 ends the work, as does one of `progress`.
     */
    int (*visit)(void *context, const struct silt_item *item, bool *has_group, uint64_t *group);
    int (*progress)(void *context, const struct silt_warming *warming); /* on any one thread */
    void *context;                                                      /* all three may be null */

    uint64_t done_bytes;
    uint64_t needed_bytes; /* as far as is known yet */
    uint64_t room_bytes;   /* in the cache directory; 0 if the store is on this host */
    uint8_t reserved[16];
};

/* Copies all that reading a group needs to the cache directory, in large parallel reads. It gives
 * -EDQUOT as soon as it knows that this cannot fit. */
int silt_warm(struct silt *db, const struct silt_snapshot *at, uint64_t group,
              struct silt_warming *warming);

/* ---- Drafts ----
 *
 * A draft is any number of batches that take effect together. Until then only reads at the draft
 * see them. While it is open, other writes give -EBUSY. One that is closed, or cut off by a crash,
 * keeps a prefix of its batches and can be opened again, until another write discards it. Local
 * groups can be written throughout. */

/* Opens the draft, or starts one. -EBUSY if it is open. Its `sequence` is that of the last batch
 * before it. Close it with silt_snapshot_close. */
int silt_draft_open(struct silt *db, struct silt_snapshot **draft);

/* Applies the open draft and, in the same step, takes a snapshot with this name, id and time. */
int silt_draft_commit(struct silt_snapshot *draft, const char *name,
                      const uint8_t id[SILT_SNAPSHOT_ID_BYTES], int64_t seconds);

/* Does nothing if there is none. -EBUSY if it is open. */
int silt_draft_discard(struct silt *db);

/* ---- Passphrases ----
 *
 * Each lies in a numbered slot, and any of them opens the store. A plain store gives -ENOTSUP. A
 * change rewrites no data, is atomic, and is durable when it returns, in the bucket if there is
 * one. One that gives -EREMOTEIO is waiting to be uploaded, and until then openings go by the old
 * slots. */

struct silt_passphrase_info {
    int32_t slot;
    struct silt_passphrase_cost cost;
    int64_t seconds; /* since 1970, when it was added */
    uint8_t reserved[16];
};

/* Returns how many there are. */
int silt_passphrase_list(struct silt *db, struct silt_passphrase_info infos[SILT_PASSPHRASES_MAX]);

/* Returns its slot, or -EKEYREJECTED. */
int silt_passphrase_find(struct silt *db, struct silt_passphrase passphrase);

/* Returns its slot. -EEXIST if it has one already, and -EMLINK if none is free. */
int silt_passphrase_add(struct silt *db, struct silt_passphrase passphrase,
                        struct silt_passphrase_cost cost);

/* -ENOENT if the slot is empty, and -EPERM if all the others are. */
int silt_passphrase_remove(struct silt *db, int32_t slot);

/* ---- Upkeep ---- */

/* Long work goes in steps. Start with this zeroed and call again until `finished`. */
struct silt_progress {
    bool finished;
    uint64_t done;
    uint64_t total;
    uint64_t state[4];
};

/* Converts the logs, so that the next opening has nothing to replay or to index. */
int silt_flush(struct silt *db);

/* Does now what an idle store does in the background: frees the garbage that is worth the work.
 * Under a steady stream of writes it may not end. */
int silt_tidy(struct silt *db);

/* Frees such garbage as the writes so far have left. It starts no step once it has taken this
 * long, and then returns 1. */
int silt_reclaim(struct silt *db, uint32_t patience_ms);

/* Moves every item into the SortedStores, drops dead values and gives free space back. */
int silt_compact(struct silt *db, struct silt_progress *progress);

enum silt_pack_stage {
    SILT_PACK_COMPARING,
    SILT_PACK_VALUES,
    SILT_PACK_TABLES,
    SILT_PACK_COMPACTING,
};

struct silt_packing {
    /* Called often, on the caller's thread. A result other than 0 ends the work. It may be null. */
    int (*progress)(void *context, const struct silt_packing *packing);
    void *context;

    enum silt_pack_stage stage;
    uint32_t reserved;
    uint64_t done, total;     /* of the stage */
    uint64_t duplicate_bytes; /* what the copies that it has done away with took */
    uint8_t reserved_2[16];
};

/* Enables sharing, stores equal values once, compresses all that is not yet packed with a trained
 * dictionary at a high level, and compacts. The store stays in use, and nothing is lost if the work
 * is cut off. -EBUSY if it is under way already. It sorts through a file in $TMPDIR or /var/tmp. */
int silt_pack(struct silt *db, struct silt_packing *packing);

/* Sets the capacity: 0 is all of a block device, or no limit for a file. Shrinking moves what lies
 * past the new end, and gives -ENOSPC if that does not fit. It is safe to interrupt. */
int silt_resize(struct silt *db, uint64_t capacity_bytes);

/* Hears how much has been moved, while writers wait. A result other than 0 ends the work. */
typedef int silt_resize_watcher(void *context, uint64_t done_bytes, uint64_t total_bytes);

int silt_resize_watched(struct silt *db, uint64_t capacity_bytes, silt_resize_watcher *watch,
                        void *context);

/* Moves data to the front of an image file, so that its length is little more than it holds.
 * Writers wait meanwhile. It is safe to interrupt, and does nothing to other storage. */
int silt_shorten(struct silt *db);

/* Verifying adds to the counts, and tells the reporter where each fault lies. */
struct silt_findings {
    uint64_t repairable; /* faults in what has a copy, or can be derived again */
    uint64_t losses;     /* faults in records */

    /* If set, it hears of every group that has items, perhaps repeatedly, and of some others. */
    void (*group_seen)(void *context, uint64_t group);
    void *context;
};

/* Reads every structure from the device and checks it. Values in the value log are left to scans,
 * which can tell whose they are. */
int silt_verify(struct silt *db, struct silt_progress *progress, struct silt_findings *findings);

enum silt_repair_mode {
    SILT_REPAIR_SAFELY,

    /* Also drops damaged blocks. A key that only they held is absent from then on, and one whose
     * newer version they may have held reads as an error until it is written again. */
    SILT_REPAIR_DROPPING,
};

/* Rewrites whatever has been found faulty since opening. */
int silt_repair(struct silt *db, enum silt_repair_mode mode);

/* Atomic, and durable when it returns. -EINVAL if it is too long. One that gives -EREMOTEIO is
 * waiting to be uploaded. */
int silt_set_label(struct silt *db, const char *label);

/* Durably sets or clears the mark that finding damage leaves on an image. */
int silt_mark_needs_check(struct silt *db, bool needs_check);

struct silt_store_stats {
    uint64_t count;
    uint64_t items; /* records, so tombstones and superseded versions count */
    uint64_t bytes;
    uint64_t index_bytes; /* indexes and filters: all of them, or under a cap those in memory */
};

/* Requests and their bytes are counted since opening. */
struct silt_bucket_stats {
    uint64_t gets, puts, deletes, lists, retries;
    uint64_t bytes_downloaded, bytes_uploaded;
    uint64_t pending_bytes;      /* not yet in the bucket */
    uint64_t cache_bytes;        /* in the cache directory, pending or not */
    const char *cache_directory; /* absolute, and valid until closing */
    uint64_t cache_limit_bytes;  /* the most that it may hold */
};

struct silt_stats {
    uint32_t format_version;
    char label[SILT_LABEL_MAX + 1];
    int32_t compression;
    bool read_only;
    bool needs_check; /* damage has been found, now or before, and not repaired */
    uint64_t sequence;
    uint64_t capacity_bytes; /* 0 if only the host limits it */
    uint64_t used_bytes;
    uint64_t held_bytes;      /* of the device: also the reserve, and logs that are not yet full */
    uint64_t available_bytes; /* for SILT_WRITE_ADDS, before any reclaiming */
    uint64_t ranges;
    struct silt_store_stats log, hash, sorted;
    uint64_t value_segments, value_bytes, value_live_bytes;

    /* Since opening. */
    uint64_t gets, cache_hits, device_reads, device_syncs;
    uint64_t user_bytes_written, device_bytes_written;
    uint64_t conversions, merges;

    struct silt_store_stats history; /* versions that only snapshots need, once merged */
    uint64_t snapshots;
    uint64_t rollbacks; /* ever */
    uint64_t horizon;
    uint64_t order; /* equal in two stores if their keys are in the same order */
    bool has_draft;
    uint64_t plain_bytes,
        packed_bytes;             /* the records outside the logs, before and after compression */
    uint64_t merge_backlog_bytes; /* frozen logs, and the inputs of merges that are due */

    bool is_bucket;
    struct silt_bucket_stats bucket;

    bool is_encrypted;
    uint8_t reserved[7];

    bool has_sharing;
    uint8_t reserved_2[7];
    uint64_t shared_bytes;    /* how much more the values would take if none were shared */
    uint64_t shared_segments; /* if 0, no item has an address */
    uint64_t dictionaries;

    uint8_t uuid[SILT_UUID_BYTES]; /* from formatting on; a copy of an image has the same */
};

void silt_stats_sized(struct silt *db, struct silt_stats *stats, size_t size);

static inline void silt_stats(struct silt *db, struct silt_stats *stats) {
    silt_stats_sized(db, stats, sizeof *stats);
}

#endif
