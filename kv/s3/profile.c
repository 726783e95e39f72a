/* Finding and reading the AWS CLI's files. No cause quotes a line, which may hold a secret. */
#include "kv/s3/profile.h"

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/base/loader.h"
#include "kv/s3/ini.h"
#include "kv/s3/text.h"

enum { FILE_MAX_BYTES = 16 << 20, PASSWD_BYTES = 4096 };

/* A section is [KIND NAME], or [NAME] if the kind is empty. */
struct section {
    const char *kind;
    struct slice name;
};

struct slice environment_get(const char *name) {
    const char *value = secure_getenv(name);
    return text_trim(slice_of_text(value ? value : ""));
}

/* ---- Finding the files ---- */

/* mount(8) and service managers may give no HOME. */
static void put_home(struct buffer *path) {
    const char *home = secure_getenv("HOME");
    char strings[PASSWD_BYTES];
    struct passwd entry, *found = NULL;
    __typeof__(getpwuid_r) *find_user = NULL;
    if (home && *home)
        text_put(path, home);
    else if (loader_find_in_libc("getpwuid_r", &find_user) &&
             find_user(geteuid(), &entry, strings, sizeof strings, &found) == 0 && found)
        text_put(path, found->pw_dir);
}

char *profile_source_resolve(const struct profile_source *source, struct slice path) {
    struct buffer whole = {0};
    if (text_skip(&path, "~/")) {
        put_home(&whole);
        text_put(&whole, "/");
    } else if (source->directory && path.size > 0 && path.data[0] != '/') {
        text_put(&whole, source->directory);
        text_put(&whole, "/");
    }
    buffer_put_bytes(&whole, path.data, path.size);
    char *text = text_finish(&whole);
    if (!text)
        buffer_free(&whole);
    return text;
}

static char *find_file(const struct profile_source *source, const char *variable,
                       const char *usual) {
    struct slice path = environment_get(variable);
    return profile_source_resolve(source, path.size ? path : slice_of_text(usual));
}

int profile_source_find(struct profile_source *source) {
    struct slice name = environment_get("AWS_PROFILE");
    if (name.size == 0)
        name = environment_get("AWS_DEFAULT_PROFILE");
    *source = (struct profile_source){
        .name = text_duplicate(name.size ? name : slice_of_text("default")),
        .is_named = name.size > 0,
        .directory = getcwd(NULL, 0),
    };
    char **paths = source->paths;
    paths[PROFILE_CONFIG] = find_file(source, "AWS_CONFIG_FILE", "~/.aws/config");
    paths[PROFILE_CREDENTIALS] =
        find_file(source, "AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials");
    return source->name && paths[PROFILE_CONFIG] && paths[PROFILE_CREDENTIALS] ? 0 : -ENOMEM;
}

void profile_source_free(struct profile_source *source) {
    free(source->name);
    free(source->directory);
    for (enum profile_file file = 0; file < PROFILE_FILES; file++)
        free(source->paths[file]);
}

/* ---- Looking settings up ---- */

static struct slice unquoted(struct slice text) {
    bool is_quoted = text.size >= 2 && (text.data[0] == '"' || text.data[0] == '\'') &&
                     text.data[text.size - 1] == text.data[0];
    return is_quoted ? (struct slice){text.data + 1, text.size - 2} : text;
}

static bool is_in(const struct ini_reader *reader, struct section section) {
    struct slice header = reader->section;
    bool may_be_bare =
        !*section.kind || (strcmp(section.kind, "profile") == 0 && text_is(header, "default"));
    if (may_be_bare)
        return slice_equal(header, section.name);
    return text_skip(&header, section.kind) &&
           (text_skip(&header, " ") || text_skip(&header, "\t")) &&
           slice_equal(unquoted(text_trim(header)), section.name);
}

static bool is_key(struct slice key, const char *name) {
    return key.size == strlen(name) &&
           (key.size == 0 || strncasecmp((const char *)key.data, name, key.size) == 0);
}

static struct slice look_up(const struct buffer *text, struct section section, const char *parent,
                            const char *key) {
    struct slice value = slice_of_text("");
    struct ini_reader reader = ini_over(buffer_slice(text));
    for (enum ini_kind kind; (kind = ini_next(&reader)) != INI_END;) {
        if (kind == INI_SETTING && is_key(reader.key, key) && is_key(reader.parent, parent) &&
            is_in(&reader, section))
            value = reader.value;
    }
    return value;
}

static struct section own_section(const struct profile *profile, enum profile_file file) {
    return (struct section){file == PROFILE_CONFIG ? "profile" : "",
                            slice_of_text(profile->source->name)};
}

static struct section services_section(const struct profile *profile) {
    return (struct section){"services", profile_get(profile, "", "services")};
}

struct slice profile_get(const struct profile *profile, const char *parent, const char *key) {
    struct slice value = {0};
    for (enum profile_file file = 0; file < PROFILE_FILES && value.size == 0; file++)
        value = look_up(&profile->texts[file], own_section(profile, file), parent, key);
    return value;
}

struct slice profile_get_from(const struct profile *profile, enum profile_file file,
                              const char *key) {
    return look_up(&profile->texts[file], own_section(profile, file), "", key);
}

struct slice profile_get_service(const struct profile *profile, const char *key) {
    struct section section = services_section(profile);
    return section.name.size ? look_up(&profile->texts[PROFILE_CONFIG], section, "s3", key)
                             : slice_of_text("");
}

/* ---- Reading ---- */

static int check_file(const struct profile *profile, enum profile_file file, struct section section,
                      bool *has_section, char *cause) {
    const char *path = profile->source->paths[file];
    struct slice text = buffer_slice(&profile->texts[file]);
    if (text_skip(&text, "\xff\xfe") || text_skip(&text, "\xfe\xff"))
        return fail_with(cause, -EINVAL, "%s is in UTF-16; save it as UTF-8", path);
    struct ini_reader reader = ini_over(text);
    for (enum ini_kind kind; (kind = ini_next(&reader)) != INI_END;) {
        if (kind == INI_MALFORMED)
            return fail_with(cause, -EINVAL,
                             "%s, line %u: expected [SECTION], or KEY = VALUE in one", path,
                             reader.line);
        if (kind == INI_CONTINUATION && is_in(&reader, section))
            return fail_with(cause, -EINVAL,
                             "%s, line %u: it is indented under a key that has a value", path,
                             reader.line);
        *has_section |= kind == INI_SECTION && is_in(&reader, section);
    }
    return 0;
}

int profile_check(const struct profile *profile, char cause[OBJECT_CAUSE_BYTES]) {
    const struct profile_source *source = profile->source;
    bool exists = false, has_services = false;
    for (enum profile_file file = 0; file < PROFILE_FILES; file++) {
        int error = check_file(profile, file, own_section(profile, file), &exists, cause);
        if (error)
            return error;
    }
    if (!exists && source->is_named)
        return fail_with(cause, -EINVAL, "there is no [profile %s] in %s, nor [%s] in %s",
                         source->name, source->paths[PROFILE_CONFIG], source->name,
                         source->paths[PROFILE_CREDENTIALS]);
    struct section services = services_section(profile);
    if (services.name.size == 0)
        return 0;
    int error = check_file(profile, PROFILE_CONFIG, services, &has_services, cause);
    if (error || has_services)
        return error;
    return fail_with(cause, -EINVAL, "there is no [services %.*s] in %s", (int)services.name.size,
                     (const char *)services.name.data, source->paths[PROFILE_CONFIG]);
}

static int read_open_file(int fd, size_t size, struct buffer *text) {
    if (!buffer_reserve(text, size))
        return -ENOMEM;
    while (text->size < size) {
        ssize_t got = read(fd, text->data + text->size, size - text->size);
        if (got <= 0)
            return got < 0 ? -errno : 0;
        text->size += (size_t)got;
    }
    return 0;
}

static int read_file(const char *path, struct buffer *text) {
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return 0;
    if (status.st_size > FILE_MAX_BYTES)
        return -EFBIG;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno == ENOENT ? 0 : -errno;
    int error = read_open_file(fd, (size_t)status.st_size, text);
    close(fd);
    return error;
}

int profile_read(const struct profile_source *source, struct profile *profile,
                 char cause[OBJECT_CAUSE_BYTES]) {
    *profile = (struct profile){.source = source};
    for (enum profile_file file = 0; file < PROFILE_FILES; file++) {
        int error = read_file(source->paths[file], &profile->texts[file]);
        if (error)
            return fail_with(cause, error, "cannot read %s: %s", source->paths[file],
                             strerror(-error));
    }
    return profile_check(profile, cause);
}

void profile_free(struct profile *profile) {
    for (enum profile_file file = 0; file < PROFILE_FILES; file++)
        buffer_free(&profile->texts[file]);
}
