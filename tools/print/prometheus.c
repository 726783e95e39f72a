/* One row for each family of samples. */
#include "tools/print/prometheus.h"

#include <inttypes.h>
#include <stdlib.h>

#include "fs/service/service.h"
#include "meta/base/text.h"

/* With a `label`, there is a sample for each member of `object`. */
static const struct family {
    const char *name, *field, *help, *object, *label;
} families[] = {
    {"files", "files", "Files of every type.", NULL, NULL},
    {"snapshots", "snapshots", "Snapshots.", NULL, NULL},
    {"capacity_bytes", "capacity_bytes", "The most that the image may take, or 0 for no limit.",
     NULL, NULL},
    {"used_bytes", "used_bytes", "Space in use.", NULL, NULL},
    {"available_bytes", "available_bytes", "Space left for new data.", NULL, NULL},
    {"shared_bytes", "shared_bytes", "Space that sharing saves.", NULL, NULL},
    {"index_bytes", "index_bytes", "Memory for indexes and filters.", NULL, NULL},
    {"merge_backlog_bytes", "merge_backlog_bytes", "Data that is due to be converted or merged.",
     NULL, NULL},
    {"referenced_inodes", "referenced_inodes", "Inodes that the kernel holds.", NULL, NULL},
    {"read_only", "read_only", "1 if the image is not being written.", NULL, NULL},
    {"needs_check", "needs_check", "1 if damage has been found and not repaired.", NULL, NULL},
    {"store_tables", "count", "Logs or tables in each kind of store.", "stores", "store"},
    {"store_items", "items", "Records in each kind of store.", "stores", "store"},
    {"store_bytes", "bytes", "The size of each kind of store.", "stores", "store"},
    {"value_log_bytes", "bytes", "The size of the value log.", "value_log", NULL},
    {"value_log_live_bytes", "live_bytes", "The part of the value log that is in use.", "value_log",
     NULL},
    {"requests_total", NULL, "Requests from the kernel.", "requests", "operation"},
    {"gets_total", "gets", "Lookups of items.", NULL, NULL},
    {"cache_hits_total", "cache_hits", "Lookups that the cache answered.", NULL, NULL},
    {"device_reads_total", "device_reads", "Reads of the device.", NULL, NULL},
    {"device_syncs_total", "device_syncs", "Syncs of the device.", NULL, NULL},
    {"user_written_bytes_total", "user_bytes_written", "Names and values of the items written.",
     NULL, NULL},
    {"device_written_bytes_total", "device_bytes_written", "Bytes written to the device.", NULL,
     NULL},
    {"conversions_total", "conversions", "Logs converted to tables.", NULL, NULL},
    {"merges_total", "merges", "Merges of tables.", NULL, NULL},
    {"bucket_gets_total", "gets", "Requests to read an object.", "bucket", NULL},
    {"bucket_puts_total", "puts", "Requests to create an object.", "bucket", NULL},
    {"bucket_deletes_total", "deletes", "Requests to delete objects.", "bucket", NULL},
    {"bucket_lists_total", "lists", "Requests to list objects.", "bucket", NULL},
    {"bucket_retries_total", "retries", "Requests that were repeated.", "bucket", NULL},
    {"bucket_downloaded_bytes_total", "bytes_downloaded", "Bytes read from the bucket.", "bucket",
     NULL},
    {"bucket_uploaded_bytes_total", "bytes_uploaded", "Bytes written to the bucket.", "bucket",
     NULL},
    {"bucket_pending_bytes", "pending_bytes", "Data that is not yet in the bucket.", "bucket",
     NULL},
    {"bucket_cache_bytes", "cache_bytes", "The size of the cache directory.", "bucket", NULL},
};

static void print_sample(const struct family *family, const char *image, const char *member,
                         const json_t *source) {
    const json_t *value = family->field ? json_object_get(source, family->field) : source;
    printf("siltfs_%s{image=\"", family->name);
    for (; *image; image++)
        printf("%s%c", *image == '"' || *image == '\\' ? "\\" : "", *image);
    if (member)
        printf("\",%s=\"%s", family->label, member);
    printf("\"} %" PRId64 "\n", (int64_t)(json_is_true(value) ? 1 : json_integer_value(value)));
}

void prometheus_print(const json_t *stats, const char *image) {
    char *escaped = text_escape(image);
    const char *label = escaped ? escaped : "";
    for (const struct family *family = families;
         family < families + sizeof families / sizeof *families; family++) {
        json_t *source = family->object ? json_object_get(stats, family->object) : (json_t *)stats;
        if (!source)
            continue;
        printf("# HELP siltfs_%s %s\n# TYPE siltfs_%s %s\n", family->name, family->help,
               family->name, strstr(family->name, "_total") ? "counter" : "gauge");
        if (!family->label)
            print_sample(family, label, NULL, source);
        for (void *i = family->label ? json_object_iter(source) : NULL; i;
             i = json_object_iter_next(source, i))
            print_sample(family, label, json_object_iter_key(i), json_object_iter_value(i));
    }
    free(escaped);
}
