/* The main function of every test program. CK_RUN_CASE=NAME picks one test, and
 * CK_INCLUDE_TAGS=FILE.c the tests of one file. */
#include <ftw.h>
#include <limits.h>
#include <stdarg.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/support/test.h"

enum { TIMEOUT_SECONDS = 600, EXIT_SKIPPED = 77, DEFAULT_SEED = 20111023 };

static Suite *suite;
static char scratch[PATH_MAX];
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

void test_register(const TTest *test, int repeats) {
    if (!suite)
        suite = suite_create(program_invocation_short_name);
    TCase *one = tcase_create(test->name);
    tcase_set_timeout(one, TIMEOUT_SECONDS * test_scale());
    tcase_set_tags(one, basename(test->file));
    tcase_add_checked_fixture(one, enter_empty_directory, NULL);
    tcase_add_loop_test(one, test, 0, repeats);
    suite_add_tcase(suite, one);
}

__attribute__((weak)) const char *suite_obstacle(void) {
    return NULL;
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
    setvbuf(stdout, NULL, _IOLBF, 0);
    SRunner *runner = srunner_create(suite);
    const char *obstacle = suite_obstacle(), *temporary = getenv("TMPDIR");
    if (obstacle) {
        printf("SKIPPED: %s\n", obstacle);
        srunner_free(runner);
        return getenv("CI") ? EXIT_FAILURE : EXIT_SKIPPED;
    }
    char pattern[PATH_MAX];
    snprintf(pattern, sizeof pattern, "%s/siltfs-test-XXXXXX", temporary ? temporary : "/tmp");
    if (!mkdtemp(pattern) || !realpath(pattern, scratch) || chmod(scratch, 0755) != 0) {
        perror(pattern);
        return EXIT_FAILURE;
    }
    printf("SILTFS_SEED=%ju\n", (uintmax_t)test_seed());
    srunner_run_all(runner, CK_ENV);
    bool passed = srunner_ntests_failed(runner) == 0 && srunner_ntests_run(runner) > 0;
    srunner_free(runner);
    suite_clean_up(scratch);
    nftw(scratch, remove_one, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
