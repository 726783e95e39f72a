/* Declaring tests. Each runs in a process of its own, in an empty directory, with a time limit. */
#ifndef SILTFS_TEST_H
#define SILTFS_TEST_H

#include <check.h>
#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT_OF(array) ((int)(sizeof(array) / sizeof *(array)))

void test_register(const TTest *test, int repeats);

/* Runs `repeats` times, with `_i` counting from 0. */
#define TEST_EACH(name, repeats)                                                                   \
    static void name##_body(int _i);                                                               \
    static const TTest name##_test = {#name, name##_body, __FILE__, __LINE__};                     \
    __attribute__((constructor)) static void name##_register(void) {                               \
        test_register(&name##_test, repeats);                                                      \
    }                                                                                              \
    static void name##_body(__attribute__((unused)) int _i)

#define TEST(name) TEST_EACH(name, 1)

/* Check's own assertions cost a system call when they pass, which is too slow for inner loops. */
__attribute__((noreturn, format(printf, 3, 4))) void test_fail(const char *file, int line,
                                                               const char *format, ...);

#define fail_test(...) test_fail(__FILE__, __LINE__, __VA_ARGS__)
#define expect(condition) ((condition) ? (void)0 : fail_test("expected %s", #condition))

#define expect_that(left, relation, right)                                                         \
    do {                                                                                           \
        int64_t left_ = (int64_t)(left), right_ = (int64_t)(right);                                \
        if (!(left_ relation right_))                                                              \
            fail_test("expected %s %s %s, but they are %jd and %jd", #left, #relation, #right,     \
                      (intmax_t)left_, (intmax_t)right_);                                          \
    } while (0)

#define expect_equal(left, right) expect_that(left, ==, right)
#define expect_ok(call) expect_equal(call, 0)

/* Adds a remark, such as the step of a long loop, to any later failure. */
__attribute__((format(printf, 1, 2))) void test_context(const char *format, ...);

/* Moves to an empty directory where syncing costs nothing, if the system has such a place. */
void test_enter_memory(void);

/* SILTFS_SEED, or a constant. The runner prints it. */
uint64_t test_seed(void);

/* SILTFS_SCALE, or 1: how many times longer than usual the random tests run. */
int test_scale(void);

/* A program may define these. The first says why none of its tests can run here, or is null. The
 * second says that no two of them may run at once. The others get the directory that holds the
 * tests' own, before the first test and after the last. */
const char *suite_obstacle(void);
bool suite_is_serial(void);
bool suite_set_up(const char *directory);
void suite_clean_up(const char *directory);

#endif
