/* Positions are hashes, so the distance between two says about how many entries lie between. */
#include "fs/ahead/trails.h"

enum {
    CLOSE_ENTRIES = 8,
    SWEEP_DIVISOR = 16,
    PAGE_BYTES = 4096,
    WINDOW_MIN_BYTES = 512 << 10,
    WINDOW_MAX_BYTES = 8 << 20,
    WINDOW_GROWTH = 4,
};

void trails_init(struct trails *trails, struct crew crew, struct preloader preloader) {
    *trails =
        (struct trails){.crew = crew, .preloader = preloader, .lock = PTHREAD_MUTEX_INITIALIZER};
}

/* ---- Misses ---- */

/* The next five need the lock. */
static struct trail *find(struct trails *trails, const struct meta *meta, uint64_t directory) {
    for (struct trail *trail = trails->all; trail < trails->all + TRAILS; trail++) {
        if (trail->directory == directory && trail->meta == meta)
            return trail;
    }
    return NULL;
}

/* There are fewer threads than trails, so some trail is not being listed. */
static struct trail *least_used(struct trails *trails) {
    struct trail *least = NULL;
    for (struct trail *trail = trails->all; trail < trails->all + TRAILS; trail++) {
        if (!trail->is_being_listed && (!least || trail->last_used < least->last_used))
            least = trail;
    }
    return least;
}

/* Whether it lies between two positions, or closely after the second. */
static bool is_near(const struct trail *trail, uint64_t position, uint64_t first, uint64_t last) {
    uint64_t close = POSITION_END / max_u64(trail->entries, CLOSE_ENTRIES) * CLOSE_ENTRIES;
    return position >= first && position <= last + close;
}

static bool follow(struct trail *trail, uint64_t position) {
    bool is_on_trail = !trail->is_sweep && is_near(trail, position, trail->start, trail->cursor);
    bool in_order = position != POSITION_UNKNOWN && position > trail->last_miss &&
                    (is_on_trail || is_near(trail, position, trail->last_miss, trail->last_miss));
    if (in_order && is_on_trail) {
        trail->cursor = max_u64(trail->cursor, position);
    } else if (in_order && !trail->is_sweep) {
        trail->start = trail->cursor = position;
        trail->window_bytes = 0;
    } else if (!trail->is_sweep && trail->misses > trail->entries / SWEEP_DIVISOR) {
        trail->is_sweep = true;
        trail->cursor = 0;
    }
    trail->wants_window |= in_order || trail->is_sweep;
    return in_order;
}

static bool has_work(const struct trail *trail) {
    return (trail->left_bytes || trail->wants_window) && trail->cursor < POSITION_END &&
           !trail->is_being_listed;
}

/* Takes the lock, and may let go of it meanwhile. Most directories never need to be counted. */
static struct trail *find_counted(struct trails *trails, struct meta *meta, uint64_t directory) {
    pthread_mutex_lock(&trails->lock);
    struct trail *trail = find(trails, meta, directory);
    if (!trail || trail->entries)
        return trail;
    pthread_mutex_unlock(&trails->lock);
    struct stat attributes;
    bool is_counted = meta_getattr(meta, directory, &attributes) == 0 && attributes.st_size > 0;
    pthread_mutex_lock(&trails->lock);
    trail = find(trails, meta, directory);
    if (trail)
        trail->entries = is_counted ? (uint64_t)attributes.st_size : POSITION_END;
    return trail;
}

bool trails_note(struct trails *trails, const struct node_handle *file, struct silt_place place) {
    struct trail *trail = find_counted(trails, file->meta, place.group);
    bool in_order = trail && follow(trail, place.resume);
    if (!trail) {
        trail = least_used(trails);
        *trail = (struct trail){.meta = file->meta, .node = file->node, .directory = place.group};
    }
    trail->misses++;
    trail->last_miss = place.resume;
    trail->last_used = ++trails->clock;
    bool needs_thread = has_work(trail);
    pthread_mutex_unlock(&trails->lock);
    if (needs_thread)
        crew_rouse(&trails->crew);
    return in_order;
}

bool trails_is_live(struct trails *trails, const struct meta *meta, uint64_t directory) {
    pthread_mutex_lock(&trails->lock);
    const struct trail *trail = find(trails, meta, directory);
    bool is_live = trail && (trail->wants_window || trail->window_bytes);
    pthread_mutex_unlock(&trails->lock);
    return is_live;
}

/* ---- Steps ---- */

/* One thread's share of a window. */
struct step {
    struct node_handle tree;
    struct silt_place place;
    uint64_t start;
    uint64_t left_bytes;
    bool is_sweep;
    bool leaves_first;
    size_t count;
    struct glimpse files[GLIMPSES_MAX];
};

/* Needs the lock. */
static struct trail *most_urgent(struct trails *trails) {
    struct trail *newest = NULL;
    for (struct trail *trail = trails->all; trail < trails->all + TRAILS; trail++) {
        if (has_work(trail) && (!newest || trail->last_used > newest->last_used))
            newest = trail;
    }
    return newest;
}

/* Needs the lock. */
static void begin_step(struct trail *trail, struct step *step) {
    bool is_new_window = trail->left_bytes == 0;
    if (is_new_window) {
        uint64_t grown = min_u64(trail->window_bytes * WINDOW_GROWTH, WINDOW_MAX_BYTES);
        trail->window_bytes = trail->is_sweep ? WINDOW_MIN_BYTES : max_u64(grown, WINDOW_MIN_BYTES);
        trail->left_bytes = trail->window_bytes;
        trail->wants_window = false;
    }
    trail->is_being_listed = true;
    step->place = (struct silt_place){trail->directory, trail->cursor};
    step->start = trail->start;
    step->left_bytes = trail->left_bytes;
    step->is_sweep = trail->is_sweep;
    step->leaves_first = is_new_window && !trail->is_sweep;
}

/* A file that the kernel lacks ends the window, since the program has not listed that far. */
static void choose_files(struct step *step) {
    struct glimpse listed[GLIMPSES_MAX];
    uint64_t passed = step->place.resume;
    size_t count = prefetch_list(step->tree.meta, &step->place, listed);
    for (const struct glimpse *file = listed; file < listed + count; passed = file++->next) {
        enum node_use use = node_table_use(step->tree.meta->nodes, file->ino);
        if (step->left_bytes == 0 || (use == NODE_UNKNOWN && !step->is_sweep)) {
            step->place.resume = passed;
            step->left_bytes = 0;
            return;
        }
        if (file->is_directory)
            continue;
        bool is_small = file->size <= SMALL_FILE_MAX_BYTES;
        step->left_bytes -=
            min_u64(is_small ? round_up(file->size, PAGE_BYTES) : PAGE_BYTES, step->left_bytes);
        if (is_small && use == NODE_UNTOUCHED && !step->leaves_first)
            step->files[step->count++] = *file;
        step->leaves_first &= use != NODE_UNTOUCHED;
    }
}

/* The trail may have been overtaken meanwhile, started again, or turned into a sweep. */
static void end_listing(struct trails *trails, struct trail *trail, const struct step *step) {
    pthread_mutex_lock(&trails->lock);
    if (trail->is_sweep == step->is_sweep && trail->start == step->start)
        trail->cursor = max_u64(trail->cursor, step->place.resume);
    trail->left_bytes = step->left_bytes;
    trail->is_being_listed = false;
    bool needs_thread = has_work(trail);
    pthread_mutex_unlock(&trails->lock);
    if (needs_thread)
        crew_rouse(&trails->crew);
}

static void preload_files(const struct trails *trails, const struct step *step, size_t thread) {
    struct file_range ranges[GLIMPSES_MAX];
    size_t count = 0;
    for (size_t i = 0; i < step->count; i++) {
        if (step->files[i].has_chunks)
            ranges[count++] = (struct file_range){step->files[i].ino, 0, step->files[i].size};
    }
    prefetch_chunks(step->tree.meta, ranges, count, SILT_PREFETCH_FETCH);
    const struct preloader *preloader = &trails->preloader;
    int error = 0;
    for (size_t i = 0; i < step->count && !is_out_of_reach(error); i++)
        error = preloader->preload(preloader->context, thread, &step->tree, step->files[i].ino);
}

bool trails_step(struct trails *trails, size_t thread) {
    struct step step = {0};
    pthread_mutex_lock(&trails->lock);
    struct trail *trail = most_urgent(trails);
    uint64_t node = trail ? trail->node : 0;
    if (trail)
        begin_step(trail, &step);
    pthread_mutex_unlock(&trails->lock);
    if (!trail)
        return false;
    if (node_acquire(trails->crew.trees, node, &step.tree) == 0)
        choose_files(&step);
    else
        step.place.resume = POSITION_END;
    end_listing(trails, trail, &step);
    if (step.count)
        preload_files(trails, &step, thread);
    node_release(&step.tree);
    return true;
}
