/* The passphrase that a program was given: by --key-file, SILTFS_KEY_FILE, SILTFS_PASSPHRASE or the
 * terminal, in that order. It is got when first needed, and kept, so that nobody is asked twice. A
 * program that has one dumps no core.
 *
 * Functions that fail have said why. `name` is the image that it is for. */
#ifndef SILTFS_UNLOCK_H
#define SILTFS_UNLOCK_H

#include "kv/crypt/passphrase.h"

/* Comes before any child is started. It takes SILTFS_PASSPHRASE out of what they, and ps(1), see.
 */
void unlock_start(void);

void unlock_set_key_file(const char *path);
bool unlock_has_key_file(void);

/* Has an opening ask for it. A key file that was named, or a passphrase that has been needed
 * before, also means that the store must be encrypted. */
void unlock_prepare(struct silt_options *options, const char *name);

/* Both return null or the program's own. The second has it typed twice. */
const struct passphrase *unlock_passphrase(const char *name);
const struct passphrase *unlock_new_passphrase(const char *name);

/* A further one, for the caller to free: from a file or, if that is null, typed twice. */
struct passphrase *unlock_another_passphrase(const char *name, const char *path);

/* ---- A child of fork has none, and perhaps no terminal, so it asks its parent ---- */

enum { UNLOCK_REQUEST = 'p' };

/* In the child: from here on, it sends that byte to this socket. */
void unlock_through(int fd);

/* In the parent, once it has read the byte. */
void unlock_answer(int fd, const char *name);

/* Wipes it, as the end of the program does. */
void unlock_forget(void);

#endif
