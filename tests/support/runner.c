/* The main function of every test program. CK_RUN_CASE=NAME picks one test, and
 * CK_INCLUDE_TAGS=FILE.c the tests of one file. SILTFS_JOBS=N says how many run at once. */
#include <ftw.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/test.h"

enum { TIMEOUT_SECONDS = 600, EXIT_SKIPPED = 77, DEFAULT_SEED = 20111023 };

/* One repeat of one test. */
struct job {
    const TTest *test;
    int repeat;
};

/* In memory that the workers share. */
struct tally {
    _Atomic int taken, run, failed;
};

static struct job *jobs;
static int job_count;
static char scratch[PATH_MAX], memory_scratch[PATH_MAX];
static char context[256];

static uint64_t number_from(const char *variable, uint64_t otherwise) {
    const char *text = getenv(variable);
    return text && *text ? strtoull(text, NULL, 0) : otherwise;
}

uint64_t test_seed(void) {
    return number_from("SILTFS_SEED", DEFAULT_SEED);
}

int test_scale(void) {
    return (int)number_from("SILTFS_SCALE", 1);
}

void test_context(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(context, sizeof context, format, arguments);
    va_end(arguments);
}

void test_fail(const char *file, int line, const char *format, ...) {
    char message[3000];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    ck_abort_msg("%s:%d: %s [SILTFS_SEED=%ju] %s", file, line, message, (uintmax_t)test_seed(),
                 context);
    abort();
}

static void enter_empty_directory(void) {
    char name[] = "XXXXXX";
    expect(chdir(scratch) == 0 && mkdtemp(name) && chmod(name, 0755) == 0 && chdir(name) == 0);
    umask(022);
}

void test_enter_memory(void) {
    char name[] = "XXXXXX";
    if (mkdir(memory_scratch, 0700) == 0 || errno == EEXIST)
        expect(chdir(memory_scratch) == 0 && mkdtemp(name) && chdir(name) == 0);
}

void test_register(const TTest *test, int repeats) {
    jobs = reallocarray(jobs, job_count + repeats, sizeof *jobs);
    if (!jobs)
        abort();
    for (int i = 0; i < repeats; i++)
        jobs[job_count++] = (struct job){test, i};
}

/* Check passes over a test that the environment does not select. */
static void run_job(struct job job, struct tally *tally) {
    TCase *one = tcase_create(job.test->name);
    tcase_set_timeout(one, TIMEOUT_SECONDS * test_scale());
    tcase_set_tags(one, basename(job.test->file));
    tcase_add_checked_fixture(one, enter_empty_directory, NULL);
    tcase_add_loop_test(one, job.test, job.repeat, job.repeat + 1);
    Suite *suite = suite_create(program_invocation_short_name);
    suite_add_tcase(suite, one);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_SILENT);
    int run = srunner_ntests_run(runner), failed = srunner_ntests_failed(runner);
    if (failed || (run && getenv("CK_VERBOSITY")))
        srunner_print(runner, CK_ENV);
    if (failed)
        printf("FAILED: %s in %s\n", job.test->name, basename(job.test->file));
    tally->run += run;
    tally->failed += failed;
    srunner_free(runner);
}

static void work(struct tally *tally) {
    for (int next; (next = tally->taken++) < job_count;)
        run_job(jobs[next], tally);
}

/* CK_FORK=no is for debuggers, which follow one process. */
static uint64_t worker_count(void) {
    const char *forks = getenv("CK_FORK");
    cpu_set_t processors;
    if (suite_is_serial() || (forks && strcmp(forks, "no") == 0) ||
        sched_getaffinity(0, sizeof processors, &processors) != 0)
        return 1;
    return number_from("SILTFS_JOBS", CPU_COUNT(&processors));
}

/* This process is one of the workers. */
static bool run_all_jobs(void) {
    struct tally *tally =
        mmap(NULL, sizeof *tally, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (tally == MAP_FAILED) {
        perror("mmap");
        return false;
    }
    for (uint64_t left = worker_count(); left > 1; left--) {
        if (fork() == 0) {
            prctl(PR_SET_PDEATHSIG, SIGTERM);
            work(tally);
            _exit(EXIT_SUCCESS);
        }
    }
    work(tally);
    for (int status; wait(&status) > 0;) {
        if (status != 0) {
            printf("A worker died with wait status %#x\n", status);
            tally->failed++;
        }
    }
    printf("%s: %d run, %d failed\n", program_invocation_short_name, tally->run, tally->failed);
    return tally->run > 0 && tally->failed == 0;
}

__attribute__((weak)) bool suite_is_serial(void) {
    return false;
}

__attribute__((weak)) const char *suite_obstacle(void) {
    return NULL;
}

__attribute__((weak)) bool suite_set_up(const char *directory) {
    (void)directory;
    return true;
}

__attribute__((weak)) void suite_clean_up(const char *directory) {
    (void)directory;
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *place) {
    (void)status, (void)type, (void)place;
    remove(path);
    return 0;
}

int main(void) {
    unsetenv("SILTFS_KEY_FILE");
    unsetenv("SILTFS_PASSPHRASE");
    setvbuf(stdout, NULL, _IOLBF, 0);
    const char *obstacle = suite_obstacle(), *temporary = getenv("TMPDIR");
    if (obstacle) {
        printf("SKIPPED: %s\n", obstacle);
        return getenv("CI") ? EXIT_FAILURE : EXIT_SKIPPED;
    }
    char pattern[PATH_MAX];
    snprintf(pattern, sizeof pattern, "%s/siltfs-test-XXXXXX", temporary ? temporary : "/tmp");
    if (!mkdtemp(pattern) || !realpath(pattern, scratch) || chmod(scratch, 0755) != 0) {
        perror(pattern);
        return EXIT_FAILURE;
    }
    snprintf(memory_scratch, sizeof memory_scratch, "/dev/shm/%s", basename(scratch));
    printf("SILTFS_SEED=%ju\n", (uintmax_t)test_seed());
    bool passed = suite_set_up(scratch) && run_all_jobs();
    suite_clean_up(scratch);
    nftw(scratch, remove_one, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    nftw(memory_scratch, remove_one, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
