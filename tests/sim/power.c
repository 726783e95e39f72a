/* Each file that has been synced, or listed by a directory that has, is kept open. That saves its
 * bytes if it is deleted, and keeps its inode number from being used again. */
#include "tests/sim/power.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/sim/disk.h"

enum { PAGE_BYTES = 4096, NAME_BYTES = 96 };

struct node {
    ino_t number;
    int file;
    bool is_directory;
    struct buffer synced; /* bytes, or links */
    struct node *next;
};

struct link {
    char name[NAME_BYTES];
    struct node *node;
};

static struct node *nodes;

static void allow_many_files(void) {
    struct rlimit limit;
    expect_ok(getrlimit(RLIMIT_NOFILE, &limit));
    limit.rlim_cur = limit.rlim_max;
    expect_ok(setrlimit(RLIMIT_NOFILE, &limit));
}

/* It is opened anew, since a duplicate would keep its locks. */
static struct node *node_at(int directory, const char *name) {
    struct stat status;
    expect_ok(fstatat(directory, name, &status, 0));
    for (struct node *node = nodes; node; node = node->next) {
        if (node->number == status.st_ino)
            return node;
    }
    if (!nodes)
        allow_many_files();
    struct node *made = malloc(sizeof *made);
    expect(made);
    *made = (struct node){.number = status.st_ino,
                          .file = openat(directory, name, O_RDONLY | O_CLOEXEC),
                          .is_directory = S_ISDIR(status.st_mode),
                          .next = nodes};
    expect(made->file >= 0);
    return nodes = made;
}

static void read_links(const struct node *node, struct buffer *out) {
    struct dirent **entries;
    int count = scandirat(node->file, ".", &entries, NULL, alphasort);
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (name[0] != '.') {
            struct link link = {.node = node_at(node->file, name)};
            expect(snprintf(link.name, NAME_BYTES, "%s", name) < NAME_BYTES);
            buffer_put_bytes(out, &link, sizeof link);
        }
        free(entries[i]);
    }
    if (count >= 0)
        free(entries);
}

static void read_node(const struct node *node, struct buffer *out) {
    struct stat status;
    expect_ok(fstat(node->file, &status));
    expect(buffer_reset(out, node->is_directory ? 0 : status.st_size));
    if (node->is_directory)
        read_links(node, out);
    else
        expect_equal(pread(node->file, out->data, out->size, 0), out->size);
}

void power_note_sync_at(const char *path) {
    struct node *node = node_at(AT_FDCWD, path);
    read_node(node, &node->synced);
}

void power_note_sync(int file) {
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    power_note_sync_at(path);
}

void power_note_rename(const char *from, const char *to) {
    char left[PATH_BYTES], entered[PATH_BYTES];
    snprintf(left, sizeof left, "%.*s", (int)(strrchr(from, '/') - from), from);
    snprintf(entered, sizeof entered, "%.*s", (int)(strrchr(to, '/') - to), to);
    if (strcmp(left, entered) != 0) {
        power_note_sync_at(left);
        power_note_sync_at(entered);
    }
}

static void drop_writes(struct buffer *now, struct slice synced) {
    if (slice_equal(buffer_slice(now), synced))
        return;
    world_count(UNSYNCED_WRITES_DROPPED);
    size_t written = now->size;
    if (one_in(2)) {
        expect(buffer_reserve(now, synced.size));
        now->size = synced.size;
    }
    uint64_t odds = 1 + below(3);
    for (size_t at = 0; at < now->size; at += PAGE_BYTES) {
        size_t size = min_u64(PAGE_BYTES, now->size - at);
        if (at + size <= written && !one_in(odds))
            continue;
        memset(now->data + at, 0, size);
        if (at < synced.size)
            memcpy(now->data + at, synced.data + at, min_u64(size, synced.size - at));
    }
}

/* What it makes has survived, and so counts as synced. */
static void rebuild(const struct node *node, int parent, const char *name) {
    struct buffer now = {0};
    read_node(node, &now);
    if (node->is_directory)
        expect_ok(mkdirat(parent, name, 0700));
    int file = openat(parent, name, node->is_directory ? O_RDONLY : O_WRONLY | O_CREAT, 0600);
    expect(file >= 0);
    if (node->is_directory) {
        const struct buffer *chosen = one_in(2) ? &now : &node->synced;
        const struct link *links = (const struct link *)chosen->data;
        for (size_t i = 0; i < chosen->size / sizeof *links; i++)
            rebuild(links[i].node, file, links[i].name);
    } else {
        drop_writes(&now, buffer_slice(&node->synced));
        expect_equal(pwrite(file, now.data, now.size, 0), now.size);
    }
    power_note_sync(file);
    close(file);
    buffer_free(&now);
}

void power_cut(const char *directory) {
    char left[PATH_BYTES + 8];
    snprintf(left, sizeof left, "%s.left", directory);
    rebuild(node_at(AT_FDCWD, directory), AT_FDCWD, left);
    remove_tree(directory);
    expect_ok(rename(left, directory));
}

void power_forget(void) {
    for (struct node *node; (node = nodes); free(node)) {
        nodes = node->next;
        close(node->file);
        buffer_free(&node->synced);
    }
}
