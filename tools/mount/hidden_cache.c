/* It is judged before the opening, which would make the directory and become the writer. */
#include "tools/mount/hidden_cache.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kv/base/cache_home.h"
#include "tools/print/console.h"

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
    char home[PATH_MAX], path[PATH_MAX];
    cache = *cache ? cache : getenv(CACHE_DIRECTORY_VARIABLE);
    if (!cache || !*cache) {
        if (!cache_home(home))
            return false;
        cache = home;
    }
    size_t size = strlen(directory);
    bool is_hidden = resolve_ancestor(cache, path) && strncmp(path, directory, size) == 0 &&
                     (!path[size] || path[size] == '/');
    if (is_hidden)
        console_fail("%s: the mount would hide this cache directory; give another with cachedir=",
                     cache);
    return is_hidden;
}
