/* What cannot be read is passed over, since the import will name it. */
#include "tools/bulk/headcount.h"

#include <fts.h>
#include <stddef.h>

#include "kv/base/worker.h"

static void *count(void *argument) {
    struct headcount *headcount = argument;
    FTS *tree = fts_open((char *[]){(char *)headcount->path, NULL},
                         FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR | FTS_NOSTAT, NULL);
    if (!tree)
        return NULL;
    uint64_t files = 0;
    for (const FTSENT *entry; headcount->is_running && (entry = fts_read(tree));)
        files += entry->fts_info != FTS_DP;
    fts_close(tree);
    headcount->files = files;
    return NULL;
}

void headcount_start(struct headcount *headcount, const char *path) {
    headcount->path = path;
    headcount->is_running = true;
    if (thread_start(&headcount->thread, count, headcount) != 0)
        headcount->is_running = false;
}

void headcount_stop(struct headcount *headcount) {
    if (atomic_exchange(&headcount->is_running, false))
        pthread_join(headcount->thread, NULL);
}
