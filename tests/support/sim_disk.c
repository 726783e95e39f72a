/* Two states of the disk, the synced and the current, and the changes that lead from one to the
 * other. States share pages until one writes, so a copy is cheap enough to take at every step. */
#include "tests/support/sim_disk.h"

#include <pthread.h>
#include <stdatomic.h>

#include "tests/support/random.h"
#include "tests/support/test.h"

enum { PAGE = 4096, SECTOR = 512, ADDRESS_FACTOR = 4, LIST_STEP_PAGES = 256 };

struct page {
    _Atomic int references;
    uint8_t bytes[PAGE];
};

struct state {
    struct page **pages; /* null for a hole, as is every page from `listed_pages` on */
    uint64_t listed_pages;
    uint64_t page_count;
    uint64_t held_pages;
    uint64_t size;
};

struct change {
    struct sim_event event;
    uint8_t *data;
};

struct sim_disk {
    struct device device;
    uint64_t limit_bytes;
    bool growable;
    bool crowded;
    sim_hook *_Atomic hook;
    void *_Atomic context;

    pthread_mutex_t lock;
    struct state synced, current;
    struct change *changes;
    size_t change_count;
    uint64_t random;
};

static struct page zero_page = {.references = 2};

/* Not realloc or malloc, which tests may make fail. */
static void *reallocate(void *memory, size_t count, size_t size) {
    memory = reallocarray(memory, count, size);
    expect(memory);
    return memory;
}

/* Where GCC sees that a size is at most a page, it inlines a copy that is slower than libc's. */
__attribute__((noinline)) static void copy_bytes(void *to, const void *from, size_t size) {
    memcpy(to, from, size);
}

static struct page *page_at(const struct state *state, uint64_t number) {
    return number < state->listed_pages ? state->pages[number] : NULL;
}

static void list_page(struct state *state, uint64_t number) {
    uint64_t listed = state->listed_pages;
    if (number < listed)
        return;
    state->listed_pages = number + listed / 4 + LIST_STEP_PAGES;
    state->pages = reallocate(state->pages, state->listed_pages, sizeof(struct page *));
    memset(state->pages + listed, 0, (state->listed_pages - listed) * sizeof(struct page *));
}

static void set_page(struct state *state, uint64_t number, struct page *page) {
    struct page *old = page_at(state, number);
    if (page == old)
        return;
    if (page)
        page->references++;
    list_page(state, number);
    state->held_pages += (page != NULL) - (old != NULL);
    state->pages[number] = page;
    if (old && --old->references == 0)
        free(old);
}

/* `state` must be empty. */
static void state_copy(struct state *state, const struct state *from) {
    for (uint64_t i = 0; i < from->listed_pages; i++) {
        if (from->pages[i])
            set_page(state, i, from->pages[i]);
    }
    state->size = from->size;
}

static void state_free(struct state *state) {
    for (uint64_t i = 0; i < state->listed_pages; i++)
        set_page(state, i, NULL);
    free(state->pages);
}

static uint8_t *writable_byte(struct state *state, uint64_t offset) {
    expect(offset / PAGE < state->page_count);
    list_page(state, offset / PAGE);
    const struct page *page = state->pages[offset / PAGE];
    if (!page || page->references > 1) {
        struct page *own = reallocate(NULL, 1, sizeof *own);
        atomic_init(&own->references, 0);
        copy_bytes(own->bytes, (page ? page : &zero_page)->bytes, PAGE);
        set_page(state, offset / PAGE, own);
    }
    return state->pages[offset / PAGE]->bytes + offset % PAGE;
}

/* Beyond the listed pages, there is nothing to discard. */
static uint64_t end_of(struct sim_event event, const struct state *state) {
    uint64_t pages = event.operation == SIM_DISCARD ? state->listed_pages : state->page_count;
    return min_u64(event.offset + min_u64(event.size, INT64_MAX), pages * PAGE);
}

static void apply(struct state *state, struct sim_event event, const uint8_t *data) {
    uint64_t end = end_of(event, state);
    for (uint64_t offset = event.offset, part; offset < end; offset += part) {
        part = min_u64(PAGE - offset % PAGE, end - offset);
        if (event.operation == SIM_WRITE)
            copy_bytes(writable_byte(state, offset), data + (offset - event.offset), part);
        else if (event.operation == SIM_DISCARD || !page_at(state, offset / PAGE))
            set_page(state, offset / PAGE, event.operation == SIM_DISCARD ? NULL : &zero_page);
    }
    if (event.operation != SIM_DISCARD)
        state->size = max_u64(state->size, end);
    else if (event.size == DEVICE_REST)
        state->size = min_u64(state->size, event.offset);
}

static void record(struct sim_disk *disk, struct sim_event event, const void *data) {
    struct change change = {event, data ? reallocate(NULL, event.size + 1, 1) : NULL};
    if (data)
        memcpy(change.data, data, event.size);
    if (disk->change_count % 64 == 0)
        disk->changes = reallocate(disk->changes, disk->change_count + 64, sizeof change);
    disk->changes[disk->change_count++] = change;
}

static void forget_changes(struct sim_disk *disk) {
    while (disk->change_count > 0)
        free(disk->changes[--disk->change_count].data);
}

static int consult(struct sim_disk *disk, struct sim_event event) {
    sim_hook *hook = disk->hook;
    return hook ? hook(disk->context, event) : 0;
}

static bool has_room(const struct sim_disk *disk, struct sim_event event) {
    const struct state *state = &disk->current;
    uint64_t pages = state->held_pages, end = divide_up(event.offset + event.size, PAGE);
    for (uint64_t i = event.offset / PAGE; i < end && i < state->page_count; i++)
        pages += !page_at(state, i);
    return end <= state->page_count && pages * PAGE <= disk->limit_bytes &&
           (!disk->crowded || pages == state->held_pages);
}

static int change(struct device *device, struct sim_event event, const void *data) {
    struct sim_disk *disk = (struct sim_disk *)device;
    int result = consult(disk, event);
    pthread_mutex_lock(&disk->lock);
    if (result < 0 && data)
        event.size = random_below(&disk->random, event.size + (result != -ENOSPC));
    if (event.operation != SIM_DISCARD && !has_room(disk, event)) {
        result = -ENOSPC;
    } else if (result == 0 || (result < 0 && data)) {
        apply(&disk->current, event, data);
        record(disk, event, data);
    }
    pthread_mutex_unlock(&disk->lock);
    return result < 0 ? result : 0;
}

static int sim_read(struct device *device, uint64_t offset, void *data, size_t size) {
    struct sim_disk *disk = (struct sim_disk *)device;
    int result = consult(disk, (struct sim_event){SIM_READ, offset, size});
    pthread_mutex_lock(&disk->lock);
    for (uint64_t done = 0, part; result >= 0 && done < size; done += part) {
        uint64_t number = (offset + done) / PAGE, start = (offset + done) % PAGE;
        const struct page *page = page_at(&disk->current, number);
        part = min_u64(PAGE - start, size - done);
        copy_bytes((uint8_t *)data + done, (page ? page : &zero_page)->bytes + start, part);
    }
    pthread_mutex_unlock(&disk->lock);
    return result < 0 ? result : 0;
}

static int sim_write(struct device *device, uint64_t offset, const void *data, size_t size) {
    return change(device, (struct sim_event){SIM_WRITE, offset, size}, data);
}

static int sim_append(struct device *device, uint64_t offset, const void *data, size_t size,
                      uint64_t limit) {
    return offset + size <= limit ? sim_write(device, offset, data, size) : -EINVAL;
}

static int sim_reserve(struct device *device, uint64_t offset, uint64_t size) {
    return change(device, (struct sim_event){SIM_RESERVE, offset, size}, NULL);
}

/* A fixed disk keeps its stale bytes, which is the harder case. */
static void sim_discard(struct device *device, uint64_t offset, uint64_t size) {
    if (((struct sim_disk *)device)->growable)
        change(device, (struct sim_event){SIM_DISCARD, offset, size}, NULL);
}

static int sim_sync(struct device *device) {
    struct sim_disk *disk = (struct sim_disk *)device;
    int result = consult(disk, (struct sim_event){.operation = SIM_SYNC});
    if (result)
        return result < 0 ? result : 0;
    pthread_mutex_lock(&disk->lock);
    for (size_t i = 0; i < disk->change_count; i++) {
        struct sim_event event = disk->changes[i].event;
        uint64_t end = divide_up(end_of(event, &disk->synced), PAGE);
        for (uint64_t number = event.offset / PAGE; number < end; number++)
            set_page(&disk->synced, number, page_at(&disk->current, number));
    }
    disk->synced.size = disk->current.size;
    forget_changes(disk);
    pthread_mutex_unlock(&disk->lock);
    return 0;
}

static struct device_geometry sim_geometry(struct device *device) {
    struct sim_disk *disk = (struct sim_disk *)device;
    pthread_mutex_lock(&disk->lock);
    struct device_geometry geometry = {
        disk->growable ? disk->current.size : disk->limit_bytes, disk->growable,
        disk->limit_bytes - min_u64(disk->limit_bytes, disk->current.held_pages * PAGE)};
    geometry.host_free_bytes *= !disk->crowded;
    pthread_mutex_unlock(&disk->lock);
    return geometry;
}

static void sim_announce(struct device *device, uint64_t offset, uint64_t size) {
    consult((struct sim_disk *)device, (struct sim_event){SIM_ANNOUNCE, offset, size});
}

static void sim_dismiss(struct device *device, uint64_t offset, uint64_t size) {
    (void)device, (void)offset, (void)size;
}

static void do_nothing(struct device *device) {
    (void)device;
}

struct sim_disk *sim_disk_new(uint64_t size_bytes, bool growable) {
    static const struct device_ops ops = {sim_read,    sim_write,   sim_append,   sim_sync,
                                          sim_reserve, sim_discard, sim_announce, sim_announce,
                                          sim_dismiss, do_nothing,  sim_geometry, do_nothing};
    uint64_t count = size_bytes / PAGE * (growable ? ADDRESS_FACTOR : 1);
    struct sim_disk *disk = reallocate(NULL, 1, sizeof *disk);
    *disk = (struct sim_disk){.device.ops = &ops,
                              .limit_bytes = size_bytes,
                              .growable = growable,
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .synced = {.page_count = count},
                              .current = {.page_count = count}};
    return disk;
}

void sim_disk_free(struct sim_disk *disk) {
    forget_changes(disk);
    state_free(&disk->synced);
    state_free(&disk->current);
    free(disk->changes);
    free(disk);
}

void sim_disk_set_hook(struct sim_disk *disk, sim_hook *hook, void *context) {
    if (hook)
        disk->context = context;
    disk->hook = hook;
}

struct device *sim_disk_device(struct sim_disk *disk) {
    return &disk->device;
}

struct sim_disk *sim_disk_copy(struct sim_disk *disk) {
    struct sim_disk *copy = sim_disk_new(disk->limit_bytes, disk->growable);
    pthread_mutex_lock(&disk->lock);
    state_copy(&copy->synced, &disk->synced);
    state_copy(&copy->current, &disk->current);
    for (size_t i = 0; i < disk->change_count; i++)
        record(copy, disk->changes[i].event, disk->changes[i].data);
    pthread_mutex_unlock(&disk->lock);
    return copy;
}

/* Each sector of the write arrives, is lost, or is filled with noise where it was written. */
static void apply_mangled(struct state *state, const struct change *change, uint64_t *random) {
    bool garbles = random_one_in(random, 2);
    uint64_t odds = 2 + random_skewed(random, 6);
    for (uint64_t done = 0, part; done < change->event.size; done += part) {
        uint64_t offset = change->event.offset + done;
        part = min_u64(SECTOR - offset % SECTOR, change->event.size - done);
        uint8_t noise[SECTOR];
        bool spoiled = random_one_in(random, odds) || part == change->event.size;
        if (spoiled && garbles)
            random_fill(random, noise, part);
        uint64_t kept = spoiled && !garbles ? random_below(random, part) : part;
        apply(state, (struct sim_event){SIM_WRITE, offset, kept},
              spoiled && garbles ? noise : change->data + done);
    }
}

struct sim_disk *sim_disk_after_power_loss(struct sim_disk *disk, uint64_t *random) {
    struct sim_disk *left = sim_disk_new(disk->limit_bytes, disk->growable);
    pthread_mutex_lock(&disk->lock);
    state_copy(&left->current, &disk->synced);

    /* From nearly everything going wrong to nearly nothing, which is the subtler case. */
    size_t count = disk->change_count, *order = reallocate(NULL, count + 1, sizeof *order);
    uint64_t odds = 1 + random_below(random, random_one_in(random, 2) ? 3 : 2 * count);
    bool shuffles = random_one_in(random, 2);
    for (size_t i = 0; i < count; i++) {
        size_t other = shuffles ? random_below(random, i + 1) : i;
        order[i] = other < i ? order[other] : i;
        order[other] = i;
    }
    for (size_t i = 0; i < count; i++) {
        const struct change *change = &disk->changes[order[i]];
        if (!random_one_in(random, odds))
            apply(&left->current, change->event, change->data);
        else if (change->data && random_one_in(random, 2))
            apply_mangled(&left->current, change, random);
    }
    pthread_mutex_unlock(&disk->lock);
    free(order);
    state_copy(&left->synced, &left->current);
    return left;
}

void sim_disk_flip(struct sim_disk *disk, uint64_t offset, uint8_t bits) {
    pthread_mutex_lock(&disk->lock);
    *writable_byte(&disk->current, offset) ^= bits;
    set_page(&disk->synced, offset / PAGE, disk->current.pages[offset / PAGE]);
    pthread_mutex_unlock(&disk->lock);
}

void sim_disk_spoil(struct sim_disk *disk, uint64_t offset, uint64_t size, uint64_t *random) {
    bool zeroes = random_one_in(random, 2);
    for (; size > 0; offset++, size--)
        sim_disk_flip(disk, offset,
                      zeroes ? *writable_byte(&disk->current, offset) : random_next(random));
}

void sim_disk_crowd_host(struct sim_disk *disk) {
    disk->crowded = true;
}

uint64_t sim_disk_held_bytes(struct sim_disk *disk) {
    pthread_mutex_lock(&disk->lock);
    uint64_t bytes = disk->current.held_pages * PAGE;
    pthread_mutex_unlock(&disk->lock);
    return bytes;
}
