/* Keeping parts in memory, lending them to readers, and evicting them. With no cap a part stays for
 * the table's life, so lending costs one load. With a cap, parts are counted under a lock. */
#include <stdlib.h>

#include "kv/index/cuckoo.h"
#include "kv/store/table/table_private.h"

static struct table_memory *memory_of(const struct table *table) {
    return segment_env(table->segment)->table_memory;
}

static bool is_capped(const struct table *table) {
    return memory_of(table)->limit_bytes > 0;
}

bool table_has_room(const struct table *table, uint64_t size, bool optional) {
    struct table_memory *memory = memory_of(table);
    uint64_t taken = memory->resident_bytes;
    if (optional)
        taken = max_u64(taken, memory->wanted_bytes + memory->optional_bytes);
    if (!is_capped(table) || taken + size <= memory->limit_bytes)
        return true;
    memory->refused = true;
    return false;
}

void loaded_part_free(struct loaded_part *loaded) {
    if (loaded)
        buffer_free(&loaded->bytes);
    free(loaded);
}

struct loaded_part *table_borrow_resident(struct table *table, enum table_part part) {
    if (!is_capped(table))
        return table->parts[part];
    pthread_mutex_lock(&table->lock);
    struct loaded_part *loaded = table->parts[part];
    if (loaded) {
        loaded->references++;
        loaded->recently_used = true;
    }
    pthread_mutex_unlock(&table->lock);
    return loaded;
}

void table_return_part(const struct table *table, struct loaded_part *loaded) {
    if (loaded && is_capped(table) && --loaded->references == 0)
        loaded_part_free(loaded);
}

struct loaded_part *table_keep_part(struct table *table, enum table_part part,
                                    struct loaded_part *loaded) {
    loaded->references = 1;
    loaded->recently_used = true;
    pthread_mutex_lock(&table->lock);
    struct loaded_part *kept = table->parts[part];
    if (!kept &&
        (loaded->is_pinned || table_has_room(table, loaded->bytes.size, loaded->is_optional))) {
        loaded->references++;
        memory_of(table)->resident_bytes += loaded->bytes.size;
        memory_of(table)->optional_bytes += loaded->is_optional ? loaded->bytes.size : 0;
        table->parts[part] = loaded;
    }
    pthread_mutex_unlock(&table->lock);
    if (!kept || is_capped(table))
        return loaded;
    loaded_part_free(loaded);
    return kept;
}

/* Needs the table's lock. */
static struct loaded_part *take_out(struct table *table, enum table_part part) {
    struct loaded_part *loaded = atomic_exchange(&table->parts[part], NULL);
    if (loaded) {
        memory_of(table)->resident_bytes -= loaded->bytes.size;
        memory_of(table)->optional_bytes -= loaded->is_optional ? loaded->bytes.size : 0;
    }
    return loaded;
}

void table_drop_parts(struct table *table) {
    loaded_part_free(take_out(table, TABLE_INDEX));
    loaded_part_free(take_out(table, TABLE_FILTER));
}

bool table_uses_filter(const struct table *table) {
    if (table->summary.is_hash_store)
        return true;
    return memory_of(table)->uses_sorted_filters && table->summary.filter_bytes > 0 &&
           (!is_capped(table) || table->is_filter_granted);
}

void table_grant_filter(struct table *table, bool is_granted) {
    table->is_filter_granted = is_granted;
}

void table_sweep(struct table *table, bool is_clustered, bool drops_unused) {
    struct table_memory *memory = memory_of(table);
    pthread_mutex_lock(&table->lock);
    for (enum table_part part = TABLE_INDEX; part <= TABLE_FILTER; part++) {
        struct loaded_part *loaded = table->parts[part];
        if (!loaded || loaded->is_pinned)
            continue;
        if (part == TABLE_FILTER && is_clustered && table->summary.is_hash_store &&
            !loaded->is_optional) {
            loaded->is_optional = true;
            memory->optional_bytes += loaded->bytes.size;
        }
        bool in_the_way = loaded->is_optional &&
                          memory->wanted_bytes + memory->optional_bytes > memory->limit_bytes;
        bool is_unwanted = part == TABLE_FILTER && !table_uses_filter(table);
        if (in_the_way || is_unwanted || (drops_unused && !loaded->recently_used))
            table_return_part(table, take_out(table, part));
        else if (drops_unused)
            loaded->recently_used = false;
    }
    pthread_mutex_unlock(&table->lock);
}

uint64_t table_resident_bytes(struct table *table) {
    uint64_t bytes = 0;
    pthread_mutex_lock(&table->lock);
    for (enum table_part part = TABLE_INDEX; part <= TABLE_FILTER; part++)
        bytes += table->parts[part] ? table->parts[part]->bytes.size : 0;
    pthread_mutex_unlock(&table->lock);
    return bytes;
}

void table_prefetch_filter(const struct table *table, uint64_t digest) {
    const struct loaded_part *filter = table->parts[TABLE_FILTER];
    if (filter && !is_capped(table))
        cuckoo_filter_prefetch(loaded_part_contents(filter), digest);
}
