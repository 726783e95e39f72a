/* A name is parsed loosely, and then spelled again to be compared. */
#include "kv/bucket/names.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int compare(uint64_t a, uint64_t b) {
    return (a > b) - (a < b);
}

int pack_id_compare(struct pack_id a, struct pack_id b) {
    if (a.epoch != b.epoch)
        return compare(a.epoch, b.epoch);
    return a.nonce != b.nonce ? compare(a.nonce, b.nonce) : compare(a.serial, b.serial);
}

struct object_name name_of_commit(uint64_t number) {
    struct object_name name;
    snprintf(name.text, sizeof name.text, COMMITS_PREFIX "%016" PRIx64, ~number);
    return name;
}

struct object_name name_of_pack(struct pack_id id) {
    struct object_name name;
    snprintf(name.text, sizeof name.text, PACKS_PREFIX "%08" PRIx64 "-%016" PRIx64 "-%08" PRIx64,
             id.epoch, id.nonce, id.serial);
    return name;
}

/* Passes over the character before the number. */
static uint64_t take_number(const char **text) {
    if (!*text || !**text)
        return 0;
    char *end;
    uint64_t number = strtoull(*text + 1, &end, 16);
    *text = end;
    return number;
}

bool name_parse_commit(const char *name, uint64_t *number) {
    const char *rest = strchr(name, '/');
    *number = ~take_number(&rest);
    return *number > 0 && *number <= COMMIT_NUMBER_MAX &&
           strcmp(name, name_of_commit(*number).text) == 0;
}

bool name_parse_pack(const char *name, struct pack_id *id) {
    const char *rest = strchr(name, '/');
    id->epoch = take_number(&rest);
    id->nonce = take_number(&rest);
    id->serial = take_number(&rest);
    return strcmp(name, name_of_pack(*id).text) == 0;
}
