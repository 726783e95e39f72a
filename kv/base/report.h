/* Telling the user what an errno cannot. */
#ifndef SILT_REPORT_H
#define SILT_REPORT_H

#include "kv/silt.h"

/* Sends one line to the reporter, if there is one. */
__attribute__((format(printf, 2, 3))) void report_line(const struct silt_reporter *reporter,
                                                       const char *format, ...);

/* Sends one line, and has the value `error`. */
#define report(reporter, error, ...) (report_line(reporter, __VA_ARGS__), (error))

#endif
