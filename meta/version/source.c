/* The maps are bounded. A file that they have no room for is sent whole. */
#include "meta/version/source.h"

#include <errno.h>

enum { DEPTH_MAX = 256, MAP_MAX_KEYS = 1 << 20, MAP_MAX_BYTES = 32 << 20 };

#define NO_DIRECTORY UINT64_MAX

static int remember(struct sources *sources, struct string_map *map, const struct inode *inode) {
    if (map->places.count >= MAP_MAX_KEYS || map->strings.size >= MAP_MAX_BYTES)
        return 0;
    buffer_reset(&sources->scratch, 0);
    place_encode(&inode->place, &sources->scratch);
    return sources->scratch.failed
               ? -ENOMEM
               : string_map_set(map, inode->ino, buffer_slice(&sources->scratch));
}

static bool recall(const struct string_map *map, uint64_t ino, struct place *place) {
    struct slice encoded;
    return string_map_get(map, ino, &encoded) && place_decode(encoded, place);
}

static int gather_entry(void *context, const struct pair *pair) {
    struct sources *sources = context;
    const struct inode *old = &pair->old.inode, *new = &pair->new.inode;
    if (pair->parsed.kind != ITEM_ENTRY)
        return 0;
    int error =
        S_ISREG(old->mode) && old->ino != new->ino ? remember(sources, &sources->former, old) : 0;
    if (!error && S_ISREG(new->mode) && (new->chunk_count || new->home == HOME_OWN))
        error = remember(sources, &sources->present, new);
    return error;
}

int sources_gather(struct sources *sources) {
    return pair_walk(&(struct pair_walk){sources->base, sources->snapshot, .visit = gather_entry,
                                         .context = sources});
}

void sources_destroy(struct sources *sources) {
    string_map_free(&sources->former);
    string_map_free(&sources->present);
    number_map_free(&sources->directories);
    buffer_free(&sources->scratch);
}

int source_load(struct meta *base, struct silt_key key, struct inode *source) {
    struct item_key parsed = key_parse(key);
    source->place.name_size = 0;
    int error = -ENOENT;
    if (parsed.kind == ITEM_ENTRY)
        error = entry_load(base, key.group, parsed.name, source);
    else if (parsed.kind == ITEM_INODE)
        error = own_load(base, key.group, source);
    return error || S_ISREG(source->mode) ? error : -ENOENT;
}

int sources_note(struct sources *sources, int error) {
    sources->outage = is_out_of_reach(error) ? error : sources->outage;
    return error;
}

static uint64_t directory_in_base(struct sources *sources, uint64_t directory, uint32_t depth) {
    uint64_t found =
        ino_is_top(directory) ? directory : number_map_get(&sources->directories, directory);
    struct place place;
    if (found || depth == DEPTH_MAX)
        return found ? found : NO_DIRECTORY;
    if (sources_note(sources, place_load(sources->base, directory, &place)) == 0) {
        found = directory;
    } else if (!sources->outage &&
               sources_note(sources, place_load(sources->snapshot, directory, &place)) == 0) {
        uint64_t parent = directory_in_base(sources, place.parent, depth + 1);
        if (parent != NO_DIRECTORY)
            sources_note(sources,
                         entry_identify(sources->base, parent, place_name(&place), &found));
    }
    found = found ? found : NO_DIRECTORY;
    if (sources->directories.count < MAP_MAX_KEYS)
        number_map_set(&sources->directories, directory, found);
    return found;
}

int sources_find(struct sources *sources, uint64_t ino, const struct place *place,
                 struct inode *source) {
    struct place found;
    if (recall(&sources->former, ino, &found))
        return source_load(sources->base, place_key(&found), source);
    if (place)
        found = *place;
    else if (!recall(&sources->present, ino, &found))
        return source_load(sources->base, key_of_inode(ino), source);
    found.parent = directory_in_base(sources, found.parent, 0);
    int error = found.parent == NO_DIRECTORY
                    ? -ENOENT
                    : source_load(sources->base, place_key(&found), source);
    return error == -ENOENT && !place ? source_load(sources->base, key_of_inode(ino), source)
                                      : error;
}
