/* As in the XDG Base Directory Specification, a relative path counts as unset. */
#include "kv/base/cache_home.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

bool cache_home(char path[PATH_MAX]) {
    const char *base = getenv("XDG_CACHE_HOME"), *below = "";
    if (!base || *base != '/') {
        base = geteuid() == 0 ? "/var/cache" : getenv("HOME");
        below = geteuid() == 0 ? "" : "/.cache";
    }
    return base && *base == '/' && snprintf(path, PATH_MAX, "%s%s/siltfs", base, below) < PATH_MAX;
}
