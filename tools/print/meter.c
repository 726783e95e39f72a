/* Rates are means over a stage, so that they do not jump about. */
#include "tools/print/meter.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "kv/base/worker.h"
#include "tools/print/console.h"
#include "tools/print/units.h"

enum { REDRAW_MS = 100, LEFT_MAX_SECONDS = 1000 * 3600 };

static struct {
    pthread_mutex_t lock;
    char activity[64];
    struct progress first;
    uint64_t start_ms, drawn_ms;
} meter = {.lock = PTHREAD_MUTEX_INITIALIZER};

static bool has_terminal;

static void look_for_terminal(void) {
    has_terminal = isatty(STDERR_FILENO);
}

bool meter_is_shown(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, look_for_terminal);
    return has_terminal;
}

__attribute__((format(printf, 2, 3))) static void add_part(struct meter_line *line,
                                                           const char *format, ...) {
    size_t size = strlen(line->text);
    char part[sizeof(struct spelling) * 2];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(part, sizeof part, format, arguments);
    va_end(arguments);
    snprintf(line->text + size, sizeof line->text - size, "%s %s",
             line->text[size - 1] == ':' ? "" : ",", part);
}

static uint64_t per_second(uint64_t first, uint64_t now, uint64_t elapsed_ms) {
    double rate = (double)(now - first) * 1000 / (double)elapsed_ms;
    return rate < (double)INT64_MAX ? (uint64_t)rate : INT64_MAX;
}

static void add_pace(struct meter_line *line, struct progress first, struct progress now,
                     uint64_t elapsed_ms) {
    if (now.bytes > first.bytes)
        add_part(line, "%s/s", size_spell(per_second(first.bytes, now.bytes, elapsed_ms)).text);
    else if (now.files > first.files)
        add_part(line, "%s files/s",
                 count_spell(per_second(first.files, now.files, elapsed_ms)).text);
    if (now.done <= first.done || now.total == 0)
        return;
    double seconds = (double)(now.total - min_u64(now.done, now.total)) /
                     (double)(now.done - first.done) * (double)elapsed_ms / 1000;
    if (seconds < LEFT_MAX_SECONDS)
        add_part(line, "%s left", duration_spell((uint64_t)seconds + 1).text);
}

/* A total may be a guess, so only the end is 100%. */
struct meter_line meter_spell(struct progress first, struct progress now, uint64_t elapsed_ms) {
    struct meter_line line;
    snprintf(line.text, sizeof line.text, "%s:", now.activity);
    if (now.total)
        add_part(&line, "%d%%",
                 now.done < now.total ? (int)(99.999 * (double)now.done / (double)now.total) : 99);
    if (now.files)
        add_part(&line, "%s file%s", count_spell(now.files).text, plural(now.files));
    if (now.bytes)
        add_part(&line, "%s", size_spell(now.bytes).text);
    if (elapsed_ms)
        add_pace(&line, first, now, elapsed_ms);
    return line;
}

void meter_show(struct progress progress) {
    if (!meter_is_shown())
        return;
    pthread_mutex_lock(&meter.lock);
    uint64_t now_ms = clock_ms();
    if (strcmp(meter.activity, progress.activity) != 0) {
        snprintf(meter.activity, sizeof meter.activity, "%s", progress.activity);
        meter.first = progress;
        meter.start_ms = now_ms;
    }
    if (now_ms >= meter.drawn_ms + REDRAW_MS) {
        meter.drawn_ms = now_ms;
        console_status(meter_spell(meter.first, progress, now_ms - meter.start_ms).text);
    }
    pthread_mutex_unlock(&meter.lock);
}

int meter_visit(void *context, struct progress progress) {
    (void)context;
    meter_show(progress);
    return 0;
}

void meter_show_wait(const char *activity, uint64_t elapsed_ms) {
    struct meter_line line;
    snprintf(line.text, sizeof line.text, "%s: %s so far", activity,
             duration_spell(elapsed_ms / 1000).text);
    if (meter_is_shown())
        console_status(line.text);
}

void meter_end(void) {
    pthread_mutex_lock(&meter.lock);
    meter.activity[0] = '\0';
    console_clear_status();
    pthread_mutex_unlock(&meter.lock);
}
