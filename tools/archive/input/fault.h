/* Why a source cannot be read. All layers share one, so that the deepest cause is the one told. */
#ifndef SILTFS_ARCHIVE_FAULT_H
#define SILTFS_ARCHIVE_FAULT_H

enum fault_kind {
    FAULT_NONE,
    FAULT_CUT,     /* what came before is good */
    FAULT_CORRUPT, /* under compression, what came before may not be */
    FAULT_FOREIGN, /* it is no archive */
    FAULT_OTHER,   /* the text says it all */
};

struct fault {
    enum fault_kind kind;
    char text[512];
};

/* Both keep an earlier fault, and return -EIO. */
__attribute__((format(printf, 3, 4))) int fault_set(struct fault *fault, enum fault_kind kind,
                                                    const char *format, ...);
int fault_no_memory(struct fault *fault);

#endif
