/* It is judged before the opening, which would make the directory and become the writer. */
#include "tools/mount/hidden_cache.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "tools/print/console.h"

static bool is_absolute(const char *path) {
    return path && *path == '/';
}

/* The library's choice, or the directory that it chooses in. */
static void spell_default(char path[PATH_MAX]) {
    const char *named = getenv("SILTFS_CACHE_DIR"), *base = getenv("XDG_CACHE_HOME");
    const char *home = getenv("HOME");
    if (named && *named)
        snprintf(path, PATH_MAX, "%s", named);
    else if (is_absolute(base))
        snprintf(path, PATH_MAX, "%s/siltfs", base);
    else if (geteuid() != 0 && is_absolute(home))
        snprintf(path, PATH_MAX, "%s/.cache/siltfs", home);
    else
        snprintf(path, PATH_MAX, "/var/cache/siltfs");
}

/* Resolves as much of a path as exists. */
static bool resolve_ancestor(const char *name, char resolved[PATH_MAX]) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s", name);
    while (!realpath(path, resolved)) {
        char *slash = strrchr(path, '/');
        if (!slash || slash == path)
            return realpath(slash ? "/" : ".", resolved) != NULL;
        *slash = '\0';
    }
    return true;
}

bool hidden_cache_refuse(const char *cache, const char *directory) {
    char chosen[PATH_MAX], path[PATH_MAX];
    spell_default(chosen);
    cache = *cache ? cache : chosen;
    size_t size = strlen(directory);
    bool is_hidden = resolve_ancestor(cache, path) && strncmp(path, directory, size) == 0 &&
                     (!path[size] || path[size] == '/');
    if (is_hidden)
        console_fail("%s: the mount would hide this cache directory; give another with cachedir=",
                     cache);
    return is_hidden;
}
