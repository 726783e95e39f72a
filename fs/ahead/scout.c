/* A step lists a run of files, leaves a landmark there, and lets go of the route before it
 * prefetches them. So several threads can decompress at once. */
#include "fs/ahead/scout.h"

enum {
    LEAD_MIN_BYTES = 256 << 10,
    ENTRY_MIN_BYTES = 1024, /* what anything counts as, so that empty trees too bound the lead */
    STEP_BYTES = 512 << 10,
    HEAD_BYTES = 1 << 20, /* of a large file; a stream sees to the rest */
};

void scout_init(struct scout *scout, struct crew crew, struct trails *trails,
                uint64_t lead_max_bytes) {
    *scout = (struct scout){.crew = crew,
                            .trails = trails,
                            .lead_max_bytes = lead_max_bytes,
                            .lock = PTHREAD_MUTEX_INITIALIZER};
}

/* ---- Misses. The first three need the lock. ---- */

static bool has_work(const struct scout *scout) {
    return !scout->is_route_taken && scout->covered_bytes < scout->allowed_bytes &&
           scout->end_landmark - scout->first_landmark < LANDMARKS;
}

/* Moves on to the last landmark before a place. Returns false if the scout has not been there. */
static bool pass_landmarks(struct scout *scout, struct silt_place place) {
    bool is_found = false;
    for (uint64_t i = scout->first_landmark; i < scout->end_landmark; i++) {
        struct silt_place mark = scout->landmarks[i % LANDMARKS].place;
        if (mark.group == place.group && mark.resume > place.resume)
            break;
        if (mark.group == place.group) {
            scout->first_landmark = i;
            is_found = true;
        }
    }
    return is_found;
}

static void set_lead(struct scout *scout, uint64_t from_bytes, uint64_t lead_bytes) {
    scout->lead_bytes = min_u64(lead_bytes, scout->lead_max_bytes);
    scout->allowed_bytes = from_bytes + scout->lead_bytes;
}

void scout_note(struct scout *scout, const struct node_handle *file, struct silt_place place,
                bool is_in_order) {
    if (!is_in_order)
        return;
    pthread_mutex_lock(&scout->lock);
    if (file->meta == scout->meta && pass_landmarks(scout, place)) {
        set_lead(scout, scout->landmarks[scout->first_landmark % LANDMARKS].covered_bytes,
                 2 * scout->lead_bytes);
    } else if (file->meta == scout->meta && place.group != scout->ordered_directory) {
        scout->restart = place;
        scout->node = file->node;
        scout->first_landmark = scout->end_landmark;
        set_lead(scout, scout->covered_bytes, max_u64(scout->lead_bytes / 2, LEAD_MIN_BYTES));
    }
    scout->meta = file->meta;
    scout->ordered_directory = place.group;
    bool needs_thread = has_work(scout);
    pthread_mutex_unlock(&scout->lock);
    if (needs_thread)
        crew_rouse(&scout->crew);
}

/* ---- Steps ---- */

struct step {
    struct node_handle tree;
    struct silt_place place; /* where it began */
    uint64_t bytes;
    size_t count;
    struct file_range ranges[GLIMPSES_MAX];
};

/* Returns false if the whole tree has been walked. */
static bool climb_to_unfinished(struct route *route, struct meta *meta) {
    while (route->depth && route->places[route->depth - 1].resume >= POSITION_END) {
        bool has_parent =
            route->depth == 1 && prefetch_locate(meta, route->places[0].group, &route->places[0]);
        route->depth -= !has_parent;
    }
    return route->depth > 0;
}

/* Goes as far as the next directory, and into it. */
static void walk(struct route *route, struct step *step) {
    struct silt_place *place = &route->places[route->depth - 1];
    struct glimpse listed[GLIMPSES_MAX];
    step->place = *place;
    step->bytes = ENTRY_MIN_BYTES;
    size_t count = prefetch_list(step->tree.meta, place, listed);
    for (const struct glimpse *entry = listed; entry < listed + count; entry++) {
        uint64_t size = entry->has_chunks ? min_u64(entry->size, HEAD_BYTES) : 0;
        if (size && node_table_use(step->tree.meta->nodes, entry->ino) <= NODE_UNTOUCHED)
            step->ranges[step->count++] = (struct file_range){entry->ino, 0, size};
        step->bytes += max_u64(size, ENTRY_MIN_BYTES);
        bool descends = entry->is_directory && route->depth < SCOUT_DEPTH_MAX;
        if (descends)
            route->places[route->depth++] = (struct silt_place){entry->ino, 0};
        if (descends || step->bytes >= STEP_BYTES) {
            place->resume = entry->next;
            return;
        }
    }
}

/* Sets the node of the tree. */
static bool take_route(struct scout *scout, uint64_t *node) {
    pthread_mutex_lock(&scout->lock);
    bool is_taken = has_work(scout);
    scout->is_route_taken |= is_taken;
    if (is_taken && scout->restart.group) {
        scout->route = (struct route){1, {scout->restart}};
        scout->restart.group = 0;
    }
    *node = scout->node;
    pthread_mutex_unlock(&scout->lock);
    return is_taken;
}

/* A step with no bytes has found the end. One from before a restart counts for nothing. */
static void return_route(struct scout *scout, const struct step *step) {
    pthread_mutex_lock(&scout->lock);
    scout->is_route_taken = false;
    if (!scout->restart.group && step->bytes == 0)
        scout->allowed_bytes = 0;
    if (!scout->restart.group && step->bytes > 0) {
        scout->landmarks[scout->end_landmark++ % LANDMARKS] =
            (struct landmark){step->place, scout->covered_bytes};
        scout->covered_bytes += step->bytes;
    }
    bool needs_thread = step->count && has_work(scout);
    pthread_mutex_unlock(&scout->lock);
    if (needs_thread)
        crew_rouse(&scout->crew);
}

/* A live trail is decompressing its files already. */
bool scout_step(struct scout *scout) {
    uint64_t node;
    if (!take_route(scout, &node))
        return false;
    struct step step = {0};
    if (node_acquire(scout->crew.trees, node, &step.tree) == 0 &&
        climb_to_unfinished(&scout->route, step.tree.meta))
        walk(&scout->route, &step);
    return_route(scout, &step);
    if (step.count)
        prefetch_chunks(step.tree.meta, step.ranges, step.count,
                        trails_is_live(scout->trails, step.tree.meta, step.place.group)
                            ? SILT_PREFETCH_FETCH
                            : SILT_PREFETCH_DECOMPRESS);
    node_release(&step.tree);
    return true;
}
