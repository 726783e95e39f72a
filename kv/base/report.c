/* Formatting a line for the reporter. */
#include "kv/base/report.h"

#include <stdarg.h>
#include <stdio.h>

enum { LINE_MAX_BYTES = 512 };

void report_line(const struct silt_reporter *reporter, const char *format, ...) {
    char line[LINE_MAX_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (reporter->say)
        reporter->say(reporter->context, line);
}
