/* Keeping the first fault. */
#include "tools/archive/input/fault.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

int fault_set(struct fault *fault, enum fault_kind kind, const char *format, ...) {
    if (fault->kind != FAULT_NONE)
        return -EIO;
    fault->kind = kind;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fault->text, sizeof fault->text, format, arguments);
    va_end(arguments);
    return -EIO;
}

int fault_no_memory(struct fault *fault) {
    return fault_set(fault, FAULT_OTHER, "out of memory");
}
