/* Where the passphrase for an opening comes from, and what a bad one does. */
#include "kv/crypt/passphrase.h"
#include "tests/kv/crypt_rig.h"

#define BYTES(text)                                                                                \
    { (const uint8_t *)(text), sizeof(text) - 1 }

static char longest[SILT_PASSPHRASE_MAX + sizeof "x\r\n"];

static struct medium format_with(enum medium_kind kind, struct slice passphrase) {
    expect(unsetenv(KEY_FILE_VARIABLE) == 0 && unsetenv(PASSPHRASE_VARIABLE) == 0);
    struct silt_format_options options = crypt_format_options();
    options.passphrase = (struct silt_passphrase){passphrase.data, passphrase.size};
    return medium_format(kind, 8 * MIB, options);
}

static struct silt_options with(struct silt_passphrase passphrase) {
    struct silt_options options = crypt_options();
    options.passphrase = passphrase;
    return options;
}

static struct silt_options with_none(void) {
    return with((struct silt_passphrase){0});
}

static void use_key_file(struct slice bytes) {
    FILE *file = fopen("key", "w");
    expect(file && fwrite(bytes.data, 1, bytes.size, file) == bytes.size && fclose(file) == 0);
    expect_ok(setenv(KEY_FILE_VARIABLE, "key", true));
}

struct asker {
    const char *answer;
    int error, count;
};

static int ask(void *context, struct silt_passphrase *passphrase) {
    struct asker *asker = context;
    asker->count++;
    if (asker->answer)
        *passphrase = text_passphrase(asker->answer);
    return asker->error;
}

static struct silt_options asking(struct asker *asker) {
    struct silt_options options = with_none();
    options.ask_passphrase = ask;
    options.ask_context = asker;
    return options;
}

static void expect_refused(struct medium medium, struct silt_options options, int error,
                           const char *cause) {
    expect_equal(crypt_probe(medium, options), error);
    if (crypt_said.lines != 1 || !strstr(crypt_said.text, cause))
        fail_test("expected one line with \"%s\", got \"%s\"", cause, crypt_said.text);
}

TEST_EACH(a_missing_wrong_empty_or_long_passphrase_is_refused, 2) {
    struct medium medium = format_with(_i ? ON_OBJECTS : ON_FILE, slice_of_text("right"));
    memset(longest, 'x', SILT_PASSPHRASE_MAX + 1);
    expect_refused(medium, with_none(), -ENOKEY, PASSPHRASE_VARIABLE);
    expect_refused(medium, with(text_passphrase("righ")), -EKEYREJECTED, "wrong passphrase");
    expect_refused(medium, with(text_passphrase("right\n")), -EKEYREJECTED, "wrong passphrase");
    expect_refused(medium, with((struct silt_passphrase){"right", 6}), -EKEYREJECTED, "wrong");
    expect_refused(medium, with(text_passphrase("")), -EINVAL, "empty");
    expect_refused(medium, with(text_passphrase(longest)), -EINVAL, "longer");
    expect_refused(medium, asking(&(struct asker){0}), -EINVAL, "empty");
    expect_ok(setenv(PASSPHRASE_VARIABLE, "", true));
    expect_refused(medium, with_none(), -EINVAL, "empty");
    expect_ok(setenv(PASSPHRASE_VARIABLE, longest, true));
    expect_refused(medium, with_none(), -EINVAL, "longer");
    expect_ok(crypt_probe(medium, with(text_passphrase("right"))));
    medium_free(medium);
}

TEST(formatting_with_a_bad_passphrase_or_cost_makes_no_file) {
    memset(longest, 'x', SILT_PASSPHRASE_MAX + 1);
    struct silt_format_options bad[5];
    for (int i = 0; i < COUNT_OF(bad); i++)
        bad[i] = crypt_format_options();
    bad[0].passphrase = text_passphrase("");
    bad[1].passphrase = text_passphrase(longest);
    bad[2].passphrase_cost.memory_kib = 7;
    bad[3].passphrase_cost.memory_kib = SILT_PASSPHRASE_MEMORY_MAX_KIB + 1;
    bad[4].passphrase_cost.passes = SILT_PASSPHRASE_WORK_MAX_KIB / 8 + 1;
    for (int i = 0; i < COUNT_OF(bad); i++) {
        struct transcript said = {0};
        bad[i].reporter = transcript_reporter(&said);
        expect_equal(silt_format("image", &bad[i]), -EINVAL);
        expect_equal(said.lines, 1);
        expect(remove("image") != 0 && errno == ENOENT);
    }
}

/* The first source that is there decides, whether it is right or wrong. */
TEST_EACH(the_sources_count_in_their_order, 2) {
    enum { OPTION, ASKING, FILE_VARIABLE, TEXT_VARIABLE, SOURCES };
    struct medium medium = format_with(_i ? ON_OBJECTS : ON_FILE, slice_of_text("right"));
    for (int i = 0; i < 2 * SOURCES; i++) {
        int first = i / 2, is_right = i % 2;
        test_context("source %d", first);
        const char *texts[SOURCES];
        for (int source = 0; source < SOURCES; source++)
            texts[source] = (source == first) == is_right ? "right" : "wrong";
        struct asker asker = {.answer = texts[ASKING]};
        struct silt_options options = first <= ASKING ? asking(&asker) : with_none();
        if (first == OPTION)
            options.passphrase = text_passphrase(texts[OPTION]);
        use_key_file(slice_of_text(texts[FILE_VARIABLE]));
        expect_ok(first > FILE_VARIABLE ? setenv(KEY_FILE_VARIABLE, "", true) : 0);
        expect_ok(setenv(PASSPHRASE_VARIABLE, texts[TEXT_VARIABLE], true));
        expect_equal(crypt_probe(medium, options), is_right ? 0 : -EKEYREJECTED);
        expect_equal(asker.count, first == ASKING);
    }
    medium_free(medium);
}

TEST(a_source_that_fails_is_not_passed_over) {
    struct medium medium = format_with(ON_FILE, slice_of_text("right"));
    expect_ok(setenv(PASSPHRASE_VARIABLE, "right", true));
    expect_equal(crypt_probe(medium, asking(&(struct asker){"right", -ECANCELED, 0})), -ECANCELED);
    expect_ok(setenv(KEY_FILE_VARIABLE, "absent", true));
    expect_refused(medium, with_none(), -ENOKEY, "absent");
    expect_ok(setenv(KEY_FILE_VARIABLE, ".", true));
    expect_refused(medium, with_none(), -ENOKEY, "directory");
    medium_free(medium);
}

TEST(a_plain_store_asks_for_nothing_and_ignores_the_environment) {
    struct medium medium = format_with(ON_FILE, (struct slice){0});
    struct asker asker = {.answer = "any"};
    expect(setenv(KEY_FILE_VARIABLE, "absent", true) == 0 &&
           setenv(PASSPHRASE_VARIABLE, "any", true) == 0);
    expect_ok(crypt_probe(medium, with_none()));
    expect_ok(crypt_probe(medium, asking(&asker)));
    expect_equal(asker.count, 0);
    medium_free(medium);
}

TEST(a_key_file_loses_one_newline_and_nothing_else) {
    static const struct {
        struct slice passphrase, file;
        int result;
    } cases[] = {
        {BYTES("word"), BYTES("word"), 0},
        {BYTES("word"), BYTES("word\n"), 0},
        {BYTES("word"), BYTES("word\r\n"), 0},
        {BYTES("word"), BYTES("word\r"), -EKEYREJECTED},
        {BYTES("word"), BYTES("word\n\n"), -EKEYREJECTED},
        {BYTES("word"), BYTES("word \n"), -EKEYREJECTED},
        {BYTES("word"), BYTES("word\0"), -EKEYREJECTED},
        {BYTES("word\n"), BYTES("word\n\n"), 0},
        {BYTES("word\r"), BYTES("word\r\r\n"), 0},
        {BYTES("word\r\n"), BYTES("word\r\n\r\n"), 0},
        {BYTES("two\nlines"), BYTES("two\nlines\n"), 0},
        {BYTES("\0a\0b"), BYTES("\0a\0b\n"), 0},
        {BYTES("a\0b"), BYTES("a\0c"), -EKEYREJECTED},
        {BYTES("word"), BYTES(""), -EINVAL},
        {BYTES("\n"), BYTES("\n"), -EINVAL},
        {BYTES("\r"), BYTES("\r\n"), -EINVAL},
    };
    for (int i = 0; i < COUNT_OF(cases); i++) {
        test_context("case %d", i);
        struct medium medium = format_with(ON_FILE, cases[i].passphrase);
        use_key_file(cases[i].file);
        expect_equal(crypt_probe(medium, with_none()), cases[i].result);
        medium_free(medium);
    }
}

TEST(what_an_editor_added_to_a_key_file_is_named_only_if_it_does_not_open) {
    static const struct {
        struct slice file;
        const char *cause;
    } cases[] = {
        {BYTES("\xef\xbb\xbfword"), "wrong passphrase; it starts with a byte order mark"},
        {BYTES("\xff\xfew\0o\0r\0d\0\r\0\n\0"), "wrong passphrase; it looks like UTF-16"},
        {BYTES("\xfe\xff\0w\0o\0r\0d"), "wrong passphrase; it looks like UTF-16"},
        {BYTES("word\r\n\r\n"), "wrong passphrase; it ends with an extra newline"},
        {BYTES("word\r"), "wrong passphrase; it ends with a carriage return"},
        {BYTES("word \n"), "wrong passphrase; it ends with a space or a tab"},
        {BYTES("word\t"), "wrong passphrase; it ends with a space or a tab"},
    };
    struct medium medium = format_with(ON_FILE, slice_of_text("word"));
    for (int i = 0; i < COUNT_OF(cases); i++) {
        use_key_file(cases[i].file);
        expect_refused(medium, with_none(), -EKEYREJECTED, cases[i].cause);
        expect(!strstr(crypt_said.text, "word"));
    }
    use_key_file(slice_of_text("other\r\n"));
    expect_refused(medium, with_none(), -EKEYREJECTED, "wrong passphrase");
    expect(!strchr(crypt_said.text, ';'));
    medium_free(medium);

    medium = format_with(ON_FILE, slice_of_text("\ufeffword "));
    use_key_file(slice_of_text("\ufeffword \r\n"));
    expect_ok(crypt_probe(medium, with_none()));
    expect_equal(crypt_said.lines, 0);
    medium_free(medium);
}

TEST(the_longest_passphrase_fits_in_a_key_file_with_its_newline) {
    static const char *const endings[] = {"", "\n", "\r\n", "x", "x\n", "\r\nx", "\r\n\n", "\n\n"};
    memset(longest, 'x', SILT_PASSPHRASE_MAX);
    struct medium medium = format_with(ON_FILE, slice_of_text(longest));
    for (int i = 0; i < COUNT_OF(endings); i++) {
        test_context("ending %d", i);
        memcpy(longest + SILT_PASSPHRASE_MAX, endings[i], strlen(endings[i]) + 1);
        use_key_file(slice_of_text(longest));
        expect_equal(crypt_probe(medium, with_none()), i < 3 ? 0 : -EINVAL);
    }
    medium_free(medium);
}

/* ---- A failed opening leaves no trace ---- */

static int refuse_change(void *context, struct sim_event event) {
    (void)context;
    expect(event.operation == SIM_READ || event.operation == SIM_ANNOUNCE);
    return 0;
}

static int refuse_put(struct object_store *store, struct object_call *call, const char *name,
                      struct slice bytes) {
    (void)store, (void)call, (void)bytes;
    fail_test("it put %s", name);
}

static int refuse_removal(struct object_store *store, struct object_call *call,
                          const char *const *names, size_t count) {
    (void)store, (void)call, (void)count;
    fail_test("it removed %s", names[0]);
}

static void fail_to_open(struct medium medium) {
    const struct silt_options attempts[] = {with_none(), with(text_passphrase("wrong")),
                                            with(text_passphrase("")),
                                            asking(&(struct asker){.error = -ECANCELED})};
    static const int errors[] = {-ENOKEY, -EKEYREJECTED, -EINVAL, -ECANCELED};
    for (int i = 0; i < COUNT_OF(attempts); i++) {
        struct silt_options options = attempts[i];
        options.takeover = options.accept_loss = true;
        expect_equal(crypt_probe(medium, options), errors[i]);
    }
}

/* The image has a log to recover and a superblock to mend. */
TEST(a_failed_opening_changes_no_byte_of_an_image) {
    struct medium medium = format_with(ON_FILE, slice_of_text(CRYPT_PASSPHRASE));
    struct silt *db = medium_open(medium, crypt_options());
    expect_ok(item_put(db, 0, (struct item_version){0}));
    struct medium crashed = crypt_copy(medium);
    expect_ok(silt_close(db));
    sim_disk_flip(crashed.disk, 100, 1);
    sim_disk_set_hook(crashed.disk, refuse_change, NULL);
    fail_to_open(crashed);
    medium_free(crashed);
    medium_free(medium);
}

TEST_EACH(a_failed_opening_puts_nothing_in_a_bucket_and_deposes_no_writer, 2) {
    struct medium medium = format_with(ON_OBJECTS, slice_of_text(CRYPT_PASSPHRASE));
    struct silt *writer = _i ? medium_open(medium, crypt_options()) : NULL;
    struct object_store *store = sim_objects_store(medium.objects);
    const struct object_ops *real = store->ops;
    struct object_ops guarded = *real;
    guarded.create = guarded.replace = refuse_put;
    guarded.remove = refuse_removal;
    store->ops = &guarded;
    fail_to_open(medium);
    store->ops = real;
    writer = writer ? writer : medium_open(medium, crypt_options());
    expect_ok(item_put(writer, 0, (struct item_version){0}));
    expect_ok(silt_close(writer));
    medium_free(medium);
}
