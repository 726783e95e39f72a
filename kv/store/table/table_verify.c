/* Checking a table: that its blocks are whole, that its filter and index lead to every record, and
 * that the manifest describes it truly. */
#include "kv/store/table/table_private.h"

/* Returns 1, 0 or an error. */
static int is_findable(struct table *table, const struct source *source, bool starts_group) {
    struct position position = source->record.key.position;
    const struct table_index *index;
    int result = table_load_index(table, &index);
    if (result == 0)
        result = starts_group ? table_may_hold(table, group_marker(position.group)) : 1;
    if (result == 1)
        result = table_may_hold(table, position);
    if (result != 1)
        return result;
    struct block_span span = table_index_find(index, position);
    return span.count > 0 && span.likely == table_source_block(source);
}

static bool summaries_agree(const struct table *stored, const struct table *found) {
    const struct table_summary *a = &stored->summary, *b = &found->summary;
    return a->records == b->records && a->tombstones == b->tombstones &&
           a->newest_sequence == b->newest_sequence && position_compare(a->first, b->first) == 0 &&
           position_compare(a->last, b->last) == 0 &&
           slice_equal(buffer_slice(&stored->uses), buffer_slice(&found->uses));
}

struct census {
    struct table found;
    uint64_t unfindable;
};

static int count_record(struct table *table, const struct source *source, struct census *census,
                        const struct silt_findings *findings) {
    const struct table_summary *found = &census->found.summary;
    uint64_t group = source->record.key.position.group;
    bool starts_group = found->records == 0 || group != found->last.group;
    if (starts_group && findings->group_seen)
        findings->group_seen(findings->context, group);
    int result = is_findable(table, source, starts_group);
    if (result < 0)
        return result;
    census->unfindable += result == 0;
    int error = table_summarize(&census->found, &source->record);
    if (error == -EBADMSG)
        segment_report_damage(table->segment, 0, "pointer in the table");
    return error;
}

static int verify_records(struct table *table, struct silt_findings *findings) {
    struct source *source = table_read_all(table);
    if (!source)
        return -ENOMEM;
    struct census census = {0};
    uint64_t losses = 0;
    int result;
    while ((result = source->next(source)) != 0) {
        if (result > 0)
            result = count_record(table, source, &census, findings);
        if (result && !is_damage(result))
            break;
        losses += result != 0;
    }
    source->close(source);
    if (!result && (census.unfindable || (!losses && !summaries_agree(table, &census.found)))) {
        segment_report_damage(table->segment, 0, "description of the table");
        table->has_bad_part = true;
    }
    buffer_free(&census.found.uses);
    if (losses)
        table->damaged = true;
    findings->losses += losses;
    return result;
}

int table_verify(struct table *table, struct silt_findings *findings) {
    int error = table_verify_part(table, TABLE_INDEX);
    if (error != -ENOMEM)
        error = table_verify_part(table, TABLE_FILTER);
    if (error != -ENOMEM)
        error = verify_records(table, findings);
    findings->repairable += table->has_bad_part;
    return error;
}
