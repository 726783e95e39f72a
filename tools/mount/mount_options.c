/* Switches, settings, and the words that mount(8) passes to every file system. */
#include "tools/mount/mount_options.h"

#include <ctype.h>
#include <grp.h>
#include <pwd.h>
#include <string.h>
#include <unistd.h>

#include "tools/cli/arguments.h"
#include "tools/cli/unlock.h"
#include "tools/mount/bucket_options.h"
#include "tools/mount/option_list.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

/* These mean something to fstab's readers, or ask for what is always so. Access times are never
 * updated, whatever is asked. */
static const char *const ignored_words[] = {"",
                                            "defaults",
                                            "auto",
                                            "noauto",
                                            "nofail",
                                            "_netdev",
                                            "user",
                                            "users",
                                            "nouser",
                                            "owner",
                                            "group",
                                            "silent",
                                            "loud",
                                            "iversion",
                                            "noiversion",
                                            "nomand",
                                            "atime",
                                            "noatime",
                                            "relatime",
                                            "norelatime",
                                            "nodiratime",
                                            "diratime",
                                            "strictatime",
                                            "nostrictatime",
                                            "lazytime",
                                            "nolazytime",
                                            "acl",
                                            "user_xattr",
                                            "default_permissions"};

struct daemon_options mount_options_default(void) {
    bool is_root = geteuid() == 0;
    return (struct daemon_options){.suid = is_root, .dev = is_root, .exec = true};
}

static bool apply_switch(const char *word, struct daemon_options *options) {
    const struct {
        const char *on, *off;
        bool *field;
    } switches[] = {{"ro", "rw", &options->store.read_only},
                    {"allow_other", "", &options->allow_other},
                    {"allow_root", "", &options->allow_root},
                    {"suid", "nosuid", &options->suid},
                    {"dev", "nodev", &options->dev},
                    {"exec", "noexec", &options->exec},
                    {"sync", "async", &options->sync},
                    {"dirsync", "", &options->dirsync},
                    {"filters", "nofilters", &options->store.sorted_filters}};
    for (size_t i = 0; i < sizeof switches / sizeof *switches; i++) {
        if (strcmp(word, switches[i].on) == 0 || strcmp(word, switches[i].off) == 0) {
            *switches[i].field = strcmp(word, switches[i].on) == 0;
            return true;
        }
    }
    return false;
}

static bool is_ignored(const char *word) {
    for (size_t i = 0; i < sizeof ignored_words / sizeof *ignored_words; i++) {
        if (strcmp(word, ignored_words[i]) == 0)
            return true;
    }
    return strncasecmp(word, "x-", 2) == 0 || strncmp(word, "comment=", strlen("comment=")) == 0 ||
           strncmp(word, "user=", strlen("user=")) == 0;
}

/* Returns what follows "name=", or null. */
static const char *value_of(const char *word, const char *name) {
    size_t length = strlen(name);
    if (strncmp(word, name, length) != 0 || (word[length] && word[length] != '='))
        return NULL;
    return word + length + (word[length] == '=');
}

static bool check_value(bool parsed, const char *word, const char *expected) {
    if (!parsed)
        console_misuse("bad mount option '%s': expected %s", word, expected);
    return parsed;
}

/* The largest number means "no change" to chown. */
static bool parse_owner(const char *text, bool is_group, uint32_t *id) {
    if (*text && text[strspn(text, "0123456789")] == '\0') {
        uint64_t number;
        bool fits = count_parse(text, &number) && number < UINT32_MAX;
        *id = fits ? (uint32_t)number : 0;
        return fits;
    }
    const struct passwd *user = is_group ? NULL : getpwnam(text);
    const struct group *group = is_group ? getgrnam(text) : NULL;
    *id = user ? user->pw_uid : (group ? group->gr_gid : 0);
    return user || group;
}

static bool apply_owner(const char *word, struct shown_owner *owner) {
    bool is_group = value_of(word, "gid") != NULL;
    *(is_group ? &owner->has_gid : &owner->has_uid) = true;
    return check_value(parse_owner(value_of(word, is_group ? "gid" : "uid"), is_group,
                                   is_group ? &owner->gid : &owner->uid),
                       word,
                       is_group ? "a group's number or name, such as gid=1000"
                                : "a user's number or name, such as uid=1000");
}

/* Even where unknown words are passed over, RO must not leave a mount writable. */
static bool refuse_unknown(const char *word, bool sloppy) {
    char lower[sizeof "allow_other="] = "";
    for (size_t i = 0; word[i] && i + 1 < sizeof lower; i++)
        lower[i] = (char)tolower((uint8_t)word[i]);
    bool is_miswritten = apply_switch(lower, &(struct daemon_options){0});
    if (is_miswritten)
        cli_suggest("mount option", word, lower);
    else if (!sloppy)
        console_misuse("unknown mount option '%s'", word);
    return is_miswritten || !sloppy;
}

bool mount_options_apply(const char *word, bool sloppy, struct daemon_options *options) {
    if (value_of(word, "uid") || value_of(word, "gid"))
        return apply_owner(word, &options->shown_owner);
    for (const struct bucket_option *option = bucket_options; option->name; option++) {
        if (value_of(word, option->name)) {
            *(option->suits_url ? &options->remote_option : &options->bucket_option) = option->name;
            return check_value(option->apply(value_of(word, option->name), options), word,
                               option->expected);
        }
    }
    struct silt_options *store = &options->store;
    const char *cache = value_of(word, "cache"), *commit = value_of(word, "commit");
    const char *inodes = value_of(word, "inodes"), *index = value_of(word, "index");
    const char *pile = value_of(word, "pile");
    uint64_t percent = 0;
    if (value_of(word, "snapshot")) {
        options->snapshot = value_of(word, "snapshot");
        return check_value(*options->snapshot, word, "a name, such as snapshot=v1");
    }
    if (value_of(word, "keyfile")) {
        unlock_set_key_file(value_of(word, "keyfile"));
        return check_value(*value_of(word, "keyfile"), word,
                           "a path, such as keyfile=/etc/files.key");
    }
    if (cache) {
        bool parsed = size_parse(cache, &store->cache_bytes);
        store->cache_bytes += store->cache_bytes == 0; /* the least, and not the default */
        return check_value(parsed, word, "a size, such as cache=256M");
    }
    if (commit)
        return check_value(seconds_parse(commit, &store->commit_ms), word,
                           "seconds, such as commit=5");
    if (index)
        return check_value(size_parse(index, &store->index_bytes), word,
                           "a size, such as index=32M");
    if (pile) {
        bool parsed =
            count_parse(pile, &percent) && percent >= 1 && percent <= SILT_PILE_PERCENT_MAX;
        store->pile_percent = (uint32_t)percent;
        return check_value(parsed, word, "a percentage from 1 to 40, such as pile=20");
    }
    if (inodes)
        return check_value(count_parse(inodes, &options->inodes_max), word,
                           "a count, such as inodes=100000");
    return is_ignored(word) || apply_switch(word, options) || !refuse_unknown(word, sloppy);
}

/* Of many hosts that serve a snapshot of a bucket, none should take the place of its writer. Where
 * owners are only shown, anybody's set-id file would run with the rights of the one that is. */
bool mount_options_fit(struct daemon_options *options, const char *image) {
    options->suid &= !options->shown_owner.has_uid && !options->shown_owner.has_gid;
    if (silt_is_url(image) || (silt_is_bucket(image) && options->snapshot))
        options->store.read_only = true;
    if (silt_is_bucket(image))
        return true;
    if (options->bucket_option)
        console_misuse("mount option '%s' is only for s3://BUCKET/PREFIX", options->bucket_option);
    else if (options->remote_option && !silt_is_url(image))
        console_misuse("mount option '%s' is only for s3://BUCKET/PREFIX, or an image's URL",
                       options->remote_option);
    else
        return true;
    return false;
}

bool mount_options_parse(char *list, struct daemon_options *options) {
    while (list) {
        const char *word = option_list_next(&list);
        if (!word || !mount_options_apply(word, false, options))
            return false;
    }
    return true;
}
