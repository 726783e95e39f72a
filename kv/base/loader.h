/* Libraries that only some stores need. Each is loaded when first asked for, and stays, so that a
 * program which opens only plain files neither needs them nor waits for them to start. */
#ifndef SILT_LOADER_H
#define SILT_LOADER_H

#include <stdbool.h>
#include <stddef.h>

#define LOADER_QUOTE(text) #text
#define LOADER_SPELL(macro) LOADER_QUOTE(macro)

/* Declares a pointer with a function's name and type. */
#define LOADER_MEMBER(name) __typeof__(name) *name; /* NOLINT(bugprone-macro-parentheses) */

struct loader_symbol {
    const char *name;
    void *member; /* the pointer to set */
};

struct loader_library {
    const char *file;
    const struct loader_symbol *symbols; /* the last has no name */

    /* May be null. Returns what is wrong with the library, or null. */
    const char *(*start)(void);

    bool is_loaded;
};

/* 0, or -ELIBACC and a sentence. */
int loader_load(struct loader_library *library, char *cause, size_t capacity);

/* Sets a pointer to a function of the C library, unless the program is linked statically. Naming
 * one that loads libraries would draw a warning from every static link of libsilt. */
bool loader_find_in_libc(const char *name, void *function);

#endif
