/* Checking a table: that its blocks are whole, that its filter and index lead to every record, and
 * that the manifest describes it truly. */
#include "kv/index/cuckoo.h"
#include "kv/store/table/table_private.h"

struct tally {
    struct loaded_part *index, *filter; /* null if they cannot be had */
    struct table found;
    uint64_t unfindable;
};

static bool passes(const struct tally *tally, struct position position) {
    return !tally->filter ||
           cuckoo_filter_contains(loaded_part_contents(tally->filter), position_digest(position));
}

static bool is_findable(const struct tally *tally, const struct source *source, bool starts_group) {
    struct position position = source->record.key.position;
    if (!passes(tally, position) || (starts_group && !passes(tally, group_marker(position.group))))
        return false;
    struct block_span span = table_index_find(&tally->index->index, position);
    return span.count > 0 && span.likely == table_source_block(source);
}

static bool summaries_agree(const struct table *stored, const struct table *found) {
    const struct table_summary *a = &stored->summary, *b = &found->summary;
    return a->records == b->records && a->tombstones == b->tombstones &&
           a->newest_sequence == b->newest_sequence && position_compare(a->first, b->first) == 0 &&
           position_compare(a->last, b->last) == 0 &&
           slice_equal(buffer_slice(&stored->uses), buffer_slice(&found->uses));
}

static int count_record(struct table *table, const struct source *source, struct tally *tally,
                        const struct silt_findings *findings) {
    const struct table_summary *found = &tally->found.summary;
    uint64_t group = source->record.key.position.group;
    bool starts_group = found->records == 0 || group != found->last.group;
    if (starts_group && findings->group_seen)
        findings->group_seen(findings->context, group);
    tally->unfindable += tally->index && !is_findable(tally, source, starts_group);
    int error = table_summarize(&tally->found, &source->record);
    if (error == -EBADMSG)
        segment_report_damage(table->segment, 0, "pointer in the table");
    return error;
}

static int verify_records(struct table *table, struct tally tally, struct silt_findings *findings) {
    struct source *source = table_read_all(table);
    if (!source)
        return -ENOMEM;
    uint64_t losses = 0;
    int result;
    while ((result = source->next(source)) != 0) {
        if (result > 0)
            result = count_record(table, source, &tally, findings);
        if (result && !is_damage(result))
            break;
        losses += result != 0;
    }
    source->close(source);
    if (!result && (tally.unfindable || (!losses && !summaries_agree(table, &tally.found)))) {
        segment_report_damage(table->segment, 0, "description of the table");
        table->has_bad_part = true;
    }
    buffer_free(&tally.found.uses);
    if (losses)
        table->damaged = true;
    findings->losses += losses;
    return result;
}

int table_verify(struct table *table, struct silt_findings *findings) {
    int error = table_verify_part(table, TABLE_INDEX);
    if (!is_unrelated_to_bytes(error))
        error = table_verify_part(table, TABLE_FILTER);
    if (!is_unrelated_to_bytes(error))
        error = table_verify_part(table, TABLE_AGES);
    struct tally tally = {0};
    if (!is_unrelated_to_bytes(error))
        error = table_borrow_part(table, TABLE_INDEX, false, &tally.index);

    /* A SortedStore's filter is large, and must not stay in memory for having been checked. */
    bool borrows = table->summary.is_hash_store;
    if (!is_unrelated_to_bytes(error) && table->summary.filter_bytes)
        error = borrows ? table_borrow_part(table, TABLE_FILTER, true, &tally.filter)
                        : table_load_part(table, TABLE_FILTER, &tally.filter);
    if (!is_unrelated_to_bytes(error))
        error = verify_records(table, tally, findings);
    table_return_part(table, tally.index);
    if (borrows)
        table_return_part(table, tally.filter);
    else
        loaded_part_free(tally.filter);
    return error;
}
