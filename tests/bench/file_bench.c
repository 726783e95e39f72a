/* One phase of a workload in any directory. Prints operations, or MiB, per second. Contents do not
 * compress, and are checked when they are read.
 *
 *     file_bench PHASE DIRECTORY COUNT [SECOND_COUNT] */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/bench/measure.h"
#include "tests/support/random.h"

enum { PER_DIRECTORY = 1000, SMALL_BYTES = 512, PAGE = 4096, MIB = 1 << 20, APPEND_BYTES = 100 };

static uint8_t wanted[MIB], found[MIB];

static void require(bool condition, const char *what) {
    if (!condition) {
        fprintf(stderr, "%s: %s\n", what, errno ? strerror(errno) : "wrong contents");
        exit(EXIT_FAILURE);
    }
}

static const char *path_of(uint64_t file, bool of_directory) {
    static char path[64];
    snprintf(path, sizeof path, "d%ju/f%08jx", (uintmax_t)file / PER_DIRECTORY, (uintmax_t)file);
    if (of_directory)
        *strchr(path, '/') = '\0';
    return path;
}

static uint8_t *content_of(uint64_t number, size_t size) {
    random_fill(&(uint64_t){hash_mix(number)}, wanted, size);
    return wanted;
}

static void make_durable(void) {
    int fd = open(".", O_RDONLY);
    require(fd >= 0 && syncfs(fd) == 0 && fsync(fd) == 0 && close(fd) == 0, "sync");
}

static void create_range(uint64_t first, uint64_t count, bool syncs) {
    for (uint64_t file = first; file < first + count; file++) {
        require(file % PER_DIRECTORY || mkdir(path_of(file, true), 0755) == 0, "mkdir");
        int fd = open(path_of(file, false), O_WRONLY | O_CREAT | O_EXCL, 0644);
        require(fd >= 0 && write(fd, content_of(file, SMALL_BYTES), SMALL_BYTES) == SMALL_BYTES &&
                    (!syncs || fsync(fd) == 0) && close(fd) == 0,
                "create");
    }
}

/* Each phase returns how much it has done. */
static uint64_t create(uint64_t files, uint64_t unused) {
    (void)unused;
    create_range(0, files, false);
    make_durable();
    return files;
}

static void read_small(uint64_t file) {
    int fd = open(path_of(file, false), O_RDONLY);
    require(fd >= 0 && read(fd, found, SMALL_BYTES) == SMALL_BYTES &&
                memcmp(found, content_of(file, SMALL_BYTES), SMALL_BYTES) == 0 && close(fd) == 0,
            "read");
}

static uint64_t read_sample(uint64_t files, uint64_t sample) {
    for (uint64_t i = 0; i < sample; i++)
        read_small(i * 2654435761U % files);
    return sample;
}

static void await_clients(void) {
    for (int status; wait(&status) > 0;)
        require(status == 0, "a client");
}

/* Between them the clients read each file once, as a training job's loaders do. */
static uint64_t read_shuffled(uint64_t files, uint64_t clients) {
    uint64_t *order = calloc(files, sizeof *order);
    require(order, "calloc");
    for (uint64_t i = 0, random = 1; i < files; i++) {
        uint64_t place = random_below(&random, i + 1);
        order[i] = order[place];
        order[place] = i;
    }
    for (uint64_t client = 0; client < clients; client++) {
        pid_t child = fork();
        require(child >= 0, "fork");
        if (child > 0)
            continue;
        for (uint64_t i = client; i < files; i += clients)
            read_small(order[i]);
        _exit(EXIT_SUCCESS);
    }
    await_clients();
    free(order);
    return files;
}

/* Writes a thousand of the files again, as they were. */
static uint64_t rewrite(uint64_t files, uint64_t seed) {
    for (uint64_t i = 0; i < PER_DIRECTORY; i++) {
        uint64_t file = random_below(&seed, files);
        int fd = open(path_of(file, false), O_WRONLY);
        require(write(fd, content_of(file, SMALL_BYTES), SMALL_BYTES) == SMALL_BYTES &&
                    close(fd) == 0,
                "rewrite");
    }
    return PER_DIRECTORY;
}

static uint64_t list(uint64_t files, uint64_t unused) {
    (void)unused;
    uint64_t seen = 0;
    for (uint64_t file = 0; file < files; file += PER_DIRECTORY) {
        DIR *directory = opendir(path_of(file, true));
        require(directory, "opendir");
        struct stat status;
        for (const struct dirent *entry; (entry = readdir(directory));)
            seen += entry->d_name[0] != '.' &&
                    fstatat(dirfd(directory), entry->d_name, &status, 0) == 0 &&
                    status.st_size == SMALL_BYTES;
        closedir(directory);
    }
    require(seen == files, "list");
    return files;
}

static uint64_t remove_all(uint64_t files, uint64_t unused) {
    (void)unused;
    for (uint64_t file = 0; file < files; file++)
        require(unlink(path_of(file, false)) == 0, "unlink");
    make_durable();
    return files;
}

/* The same files as an archive on stdout, with `size` bytes each. */
static uint64_t write_tar(uint64_t files, uint64_t size) {
    static const char zeros[1024];
    for (uint64_t file = 0; file < files; file++) {
        char header[512] = "";
        snprintf(header, 100, "%s", path_of(file, false));
        snprintf(header + 100, 57, "0000644 0000000 0000000 %011jo 14500000000         ",
                 (uintmax_t)size);
        header[156] = '0';
        snprintf(header + 257, 8, "ustar  ");
        unsigned sum = 0;
        for (size_t i = 0; i < sizeof header; i++)
            sum += (uint8_t)header[i];
        snprintf(header + 148, 7, "%06o", sum);
        fwrite(header, sizeof header, 1, stdout);
        fwrite(content_of(file, size), size, 1, stdout);
        fwrite(zeros, -size % 512, 1, stdout);
    }
    require(fwrite(zeros, sizeof zeros, 1, stdout) == 1 && fflush(stdout) == 0, "tar");
    exit(EXIT_SUCCESS);
}

/* Making each MiB afresh would be slower than some of the file systems, so only its start differs.
 */
static uint64_t write_large(uint64_t mib, uint64_t unused) {
    int fd = open("large", O_WRONLY | O_CREAT | O_EXCL, 0644);
    (void)unused;
    content_of(0, MIB);
    for (uint64_t i = 0; i < mib; i++)
        require(write(fd, content_of(i, PAGE), MIB) == MIB, "write");
    require(fsync(fd) == 0 && close(fd) == 0, "fsync");
    return mib;
}

static uint64_t read_large(uint64_t mib, uint64_t unused) {
    int fd = open("large", O_RDONLY);
    (void)unused;
    content_of(0, MIB);
    for (uint64_t i = 0; i < mib; i++)
        require(read(fd, found, MIB) == MIB && memcmp(found, content_of(i, PAGE), MIB) == 0,
                "read");
    close(fd);
    return mib;
}

static uint64_t overwrite(uint64_t mib, uint64_t count) {
    int fd = open("large", O_WRONLY);
    for (uint64_t i = 0, random = (uint64_t)getpid(); i < count; i++) {
        off_t offset = (off_t)random_below(&random, mib * (MIB / PAGE)) * PAGE;
        require(pwrite(fd, content_of(i, PAGE), PAGE, offset) == PAGE && fsync(fd) == 0,
                "overwrite");
    }
    close(fd);
    return count;
}

static uint64_t append(uint64_t count, uint64_t to_large) {
    int fd = open(to_large ? "large" : "log", O_WRONLY | O_CREAT | O_APPEND, 0644);
    for (uint64_t i = 0; i < count; i++)
        require(write(fd, content_of(i, APPEND_BYTES), APPEND_BYTES) == APPEND_BYTES, "append");
    close(fd);
    return count;
}

static uint64_t create_synced(uint64_t clients, uint64_t each) {
    for (uint64_t client = 0; client < clients; client++) {
        if (fork() == 0) {
            create_range((clients * 100 + client) * 10000000, each, true);
            _exit(EXIT_SUCCESS);
        }
    }
    await_clients();
    return clients * each;
}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        uint64_t (*run)(uint64_t, uint64_t);
    } phases[] = {{"create", create},
                  {"read", read_sample},
                  {"shuffle", read_shuffled},
                  {"rewrite", rewrite},
                  {"list", list},
                  {"unlink", remove_all},
                  {"tar", write_tar},
                  {"write-large", write_large},
                  {"read-large", read_large},
                  {"overwrite", overwrite},
                  {"append", append},
                  {"create-synced", create_synced}};
    for (size_t i = 0; argc >= 4 && i < sizeof phases / sizeof *phases; i++) {
        if (strcmp(argv[1], phases[i].name) != 0)
            continue;
        require(chdir(argv[2]) == 0, argv[2]);
        double start = seconds_now();
        uint64_t done =
            phases[i].run(strtoull(argv[3], NULL, 10), argc > 4 ? strtoull(argv[4], NULL, 10) : 0);
        printf("%.0f\n", (double)done / (seconds_now() - start));
        return EXIT_SUCCESS;
    }
    fputs("usage: file_bench PHASE DIRECTORY COUNT [SECOND_COUNT]\n", stderr);
    return EXIT_FAILURE;
}
