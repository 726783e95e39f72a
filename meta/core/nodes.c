/* A chained hash table. Inode numbers are handed out in sequence, so they are their own hash. */
#include "meta/core/nodes.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "meta/item/xattr_table.h"

enum { FIRST_BUCKETS = 1021, SEARCH_BUCKETS = 4096, PREFETCH_BUCKETS = 16, ANCESTORS_MAX = 64 };

enum { SIZE_BITS = 20, SIZE_MASK = (1 << SIZE_BITS) - 1 };
enum { USE_BITS = 3, USE_MASK = (1 << USE_BITS) - 1 };
enum { HOME_BITS = 3, HOME_MASK = (1 << HOME_BITS) - 1 };

_Static_assert(2 * (INLINE_MAX_BYTES + XATTR_TABLE_MAX_BYTES) <= SIZE_MASK, "a ghost must fit");

struct node {
    struct node *next;
    uint64_t ino;
    uint64_t parent;
    uint64_t references;
    uint32_t largest_size; /* of a regular file; UINT32_MAX stands for that and more */
    uint32_t size : SIZE_BITS;
    bool is_directory : 1;
    bool is_orphan : 1;
    bool is_marked : 1;
    uint32_t use : USE_BITS;
    uint32_t home : HOME_BITS;
    uint8_t bytes[]; /* the name, or a ghost's encoding */
};

_Static_assert(sizeof(struct node) <= 5 * sizeof(uint64_t), "tune and the manual count on it");

struct node_table {
    pthread_mutex_t lock;
    struct node **buckets;
    size_t bucket_count; /* odd, so that no stride of inode numbers favours a few */
    _Atomic uint64_t count;
    uint64_t marked_count;
    size_t hand;
};

struct node_table *node_table_new(void) {
    struct node_table *table = malloc(sizeof *table);
    struct node **buckets = calloc(FIRST_BUCKETS, sizeof(struct node *));
    if (!table || !buckets) {
        free(table);
        free(buckets);
        return NULL;
    }
    *table = (struct node_table){PTHREAD_MUTEX_INITIALIZER, buckets, FIRST_BUCKETS, 0, 0, 0};
    return table;
}

void node_table_free(struct node_table *table) {
    if (!table)
        return;
    for (size_t i = 0; i < table->bucket_count; i++) {
        for (struct node *node = table->buckets[i], *next; node; node = next) {
            next = node->next;
            free(node);
        }
    }
    free(table->buckets);
    free(table);
}

uint64_t node_table_count(const struct node_table *table) {
    return table->count;
}

static uint32_t saturated(uint64_t size) {
    return (uint32_t)min_u64(size, UINT32_MAX);
}

struct node *node_new(const struct inode *inode) {
    struct buffer ghost = {0};
    if (inode->home == HOME_GHOST)
        inode_encode(inode, &ghost);
    struct slice bytes =
        inode->home == HOME_ENTRY ? place_name(&inode->place) : buffer_slice(&ghost);
    struct node *node = ghost.failed ? NULL : malloc(sizeof *node + bytes.size);
    if (node) {
        *node = (struct node){.ino = inode->ino,
                              .parent = inode->place.parent,
                              .references = 1,
                              .largest_size = S_ISREG(inode->mode) ? saturated(inode->size) : 0,
                              .size = bytes.size & SIZE_MASK,
                              .use = NODE_UNTOUCHED,
                              .home = inode->home & HOME_MASK,
                              .is_directory = S_ISDIR(inode->mode),
                              .is_orphan = inode->is_orphan};
        if (bytes.size)
            memcpy(node->bytes, bytes.data, bytes.size);
    }
    buffer_free(&ghost);
    return node;
}

void node_free(struct node *node) {
    free(node);
}

uint64_t node_ino(const struct node *node) {
    return node->ino;
}

/* Needs the lock. */
static struct node **find_link(const struct node_table *table, uint64_t ino) {
    struct node **link = &table->buckets[ino % table->bucket_count];
    while (*link && (*link)->ino != ino)
        link = &(*link)->next;
    return link;
}

/* Takes the lock. */
static struct node **lock_link(struct node_table *table, uint64_t ino) {
    pthread_mutex_lock(&table->lock);
    return find_link(table, ino);
}

/* Needs the lock. If memory is short, the chains just get longer. */
static void grow(struct node_table *table) {
    size_t count = 2 * table->bucket_count + 1;
    struct node **buckets = calloc(count, sizeof(struct node *));
    if (!buckets)
        return;
    for (size_t i = 0; i < table->bucket_count; i++) {
        for (struct node *node = table->buckets[i], *next; node; node = next) {
            next = node->next;
            node->next = buckets[node->ino % count];
            buckets[node->ino % count] = node;
        }
    }
    free(table->buckets);
    table->buckets = buckets;
    table->bucket_count = count;
}

void node_table_reference(struct node_table *table, struct node *node) {
    struct node **link = lock_link(table, node->ino);
    if (*link) {
        (*link)->references++;
        (*link)->largest_size = saturated(max_u64((*link)->largest_size, node->largest_size));
        free(node);
    } else {
        *link = node;
        if (++table->count > table->bucket_count)
            grow(table);
    }
    pthread_mutex_unlock(&table->lock);
}

bool node_table_replace(struct node_table *table, struct node *node) {
    struct node **link = lock_link(table, node->ino), *old = *link;
    bool abandoned = !old && node->is_orphan;
    if (old) {
        node->next = old->next;
        node->references = old->references;
        node->largest_size = saturated(max_u64(node->largest_size, old->largest_size));
        node->is_directory = old->is_directory;
        node->is_marked = old->is_marked;
        node->use = old->use;
        *link = node;
    }
    pthread_mutex_unlock(&table->lock);
    free(old ? old : node);
    return abandoned;
}

bool node_table_forget(struct node_table *table, uint64_t ino, uint64_t count) {
    struct node **link = lock_link(table, ino), *node = *link;
    bool abandoned = false;
    if (node && node->references > count) {
        node->references -= count;
    } else if (node) {
        abandoned = node->is_orphan;
        *link = node->next;
        table->count--;
        table->marked_count -= node->is_marked;
        free(node);
    }
    pthread_mutex_unlock(&table->lock);
    return abandoned;
}

int node_table_locate(struct node_table *table, uint64_t ino, struct inode *inode) {
    const struct node *node = *lock_link(table, ino);
    if (node && node->home == HOME_GONE)
        node = NULL;
    if (node) {
        inode->home = (enum inode_home)node->home;
        inode->is_orphan = node->is_orphan;
        if (node->home == HOME_GHOST)
            buffer_put_bytes(&inode->stored, node->bytes, node->size);
        else
            inode->place = place_of(node->parent, (struct slice){node->bytes, node->size});
    }
    pthread_mutex_unlock(&table->lock);
    return node ? buffer_error(&inode->stored) : -ESTALE;
}

void node_table_retain(struct node_table *table, uint64_t ino) {
    struct node *node = *lock_link(table, ino);
    if (node)
        node->references++;
    pthread_mutex_unlock(&table->lock);
}

bool node_table_contains(struct node_table *table, uint64_t ino) {
    bool found = *lock_link(table, ino) != NULL;
    pthread_mutex_unlock(&table->lock);
    return found;
}

uint64_t node_table_note_size(struct node_table *table, uint64_t ino, uint64_t size) {
    struct node *node = *lock_link(table, ino);
    if (node)
        size = node->largest_size = saturated(max_u64(node->largest_size, size));
    pthread_mutex_unlock(&table->lock);
    return size < UINT32_MAX ? size : UINT64_MAX;
}

void node_table_limit_size(struct node_table *table, uint64_t ino, uint64_t size) {
    struct node *node = *lock_link(table, ino);
    if (node)
        node->largest_size = saturated(min_u64(node->largest_size, size));
    pthread_mutex_unlock(&table->lock);
}

size_t node_table_next(struct node_table *table, uint64_t *inos, size_t capacity) {
    pthread_mutex_lock(&table->lock);
    size_t count = 0;
    for (size_t tries = 0; count < capacity && tries < table->bucket_count; tries++) {
        if (count > 0 && tries >= SEARCH_BUCKETS)
            break;
        for (const struct node *node = table->buckets[table->hand++ % table->bucket_count];
             node && count < capacity; node = node->next)
            inos[count++] = node->ino;
    }
    pthread_mutex_unlock(&table->lock);
    return count;
}

int node_table_rehome(struct node_table *table, const struct inode *inode) {
    struct node *node = node_new(inode);
    if (node)
        node_table_replace(table, node);
    return node ? 0 : -ENOMEM;
}

/* It lets go of the lock now and then, and starts again if the table has grown meanwhile. */
void node_table_visit(struct node_table *table, node_visitor *visit, void *context) {
    for (size_t next = 0, count = 1; next < count;) {
        pthread_mutex_lock(&table->lock);
        next = count == table->bucket_count ? next : 0;
        count = table->bucket_count;
        for (size_t end = min_u64(next + SEARCH_BUCKETS, count); next < end; next++) {
            __builtin_prefetch(table->buckets[min_u64(next + PREFETCH_BUCKETS, count - 1)]);
            for (const struct node *node = table->buckets[next]; node; node = node->next)
                visit(context, &(struct node_summary){node->ino,
                                                      (enum inode_home)node->home,
                                                      node->is_directory,
                                                      node->parent,
                                                      {node->bytes, node->size}});
        }
        pthread_mutex_unlock(&table->lock);
    }
}

/* ---- Marks ---- */

static enum node_use use_of(const struct node *node) {
    return node ? (enum node_use)node->use : NODE_UNKNOWN;
}

enum node_use node_table_use(struct node_table *table, uint64_t ino) {
    enum node_use use = use_of(*lock_link(table, ino));
    pthread_mutex_unlock(&table->lock);
    return use;
}

enum node_use node_table_raise_use(struct node_table *table, uint64_t ino, enum node_use use) {
    struct node *node = *lock_link(table, ino);
    enum node_use before = use_of(node);
    if (node && use > before)
        node->use = use & USE_MASK;
    pthread_mutex_unlock(&table->lock);
    return before;
}

bool node_table_claim(struct node_table *table, uint64_t ino) {
    struct node *node = *lock_link(table, ino);
    bool is_claimed = node && node->use == NODE_UNTOUCHED;
    if (is_claimed) {
        node->use = NODE_PRELOADED;
        node->references++;
    }
    pthread_mutex_unlock(&table->lock);
    return is_claimed;
}

bool node_table_mark(struct node_table *table, uint64_t ino) {
    struct node *node = *lock_link(table, ino);
    bool is_new = node && !node->is_marked;
    if (is_new) {
        node->is_marked = true;
        table->marked_count++;
    }
    pthread_mutex_unlock(&table->lock);
    return is_new;
}

bool node_table_is_marked(struct node_table *table, uint64_t ino) {
    const struct node *node = *lock_link(table, ino);
    bool is_marked = node && node->is_marked;
    pthread_mutex_unlock(&table->lock);
    return is_marked;
}

/* Needs the lock. A file with several names could be anywhere, and so could one that lies deep. */
static bool may_lie_under(const struct node_table *table, const struct node *node, uint64_t top) {
    if (node->home == HOME_GHOST || node->home == HOME_GONE)
        return false;
    for (size_t depth = 0; top != META_ROOT && depth < ANCESTORS_MAX; depth++) {
        if (!node || node->home != HOME_ENTRY || node->parent == top)
            break;
        if (node->parent == META_ROOT)
            return false;
        node = *find_link(table, node->parent);
    }
    return true;
}

/* Needs the lock. A mark stays unless its number has been stored. */
static void take_mark(struct node_table *table, struct node *node, struct buffer *inos) {
    buffer_put_u64(inos, node->ino);
    node->is_marked = inos->failed;
    table->marked_count -= !inos->failed;
}

/* Needs the lock. */
static void take_marks_under(struct node_table *table, uint64_t top, struct buffer *inos) {
    uint64_t unseen = table->marked_count;
    for (size_t i = 0; unseen > 0 && i < table->bucket_count; i++) {
        for (struct node *node = table->buckets[i]; node; node = node->next) {
            unseen -= node->is_marked;
            if (node->is_marked && may_lie_under(table, node, top))
                take_mark(table, node, inos);
        }
    }
}

int node_table_take_marked(struct node_table *table, uint64_t top, struct buffer *inos) {
    struct node *node = *lock_link(table, top);
    if (!node || node->is_directory)
        take_marks_under(table, top, inos);
    else if (node->is_marked)
        take_mark(table, node, inos);
    pthread_mutex_unlock(&table->lock);
    return buffer_error(inos);
}
