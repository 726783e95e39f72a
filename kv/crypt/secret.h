/* Memory for keys and passphrases. It is locked against swapping, left out of core dumps, empty in
 * the child of a fork, and wiped when it is freed. */
#ifndef SILT_SECRET_H
#define SILT_SECRET_H

#include <stdbool.h>
#include <stddef.h>

/* Returns zeros, or null. Each takes whole pages. */
void *secret_new(size_t size);

/* Accepts null. */
void secret_free(void *secret, size_t size);

/* Whether the system has refused to lock any. It is used all the same, since the alternative is to
 * be shut out of one's files. */
bool secret_has_met_limit(void);

#endif
