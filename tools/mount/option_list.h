/* Taking a list of mount options apart, as mount(8) spells it and as people type it. */
#ifndef SILTFS_OPTION_LIST_H
#define SILTFS_OPTION_LIST_H

/* Cuts the next word off, and leaves the list null after the last. A value may be in double quotes,
 * and then have commas. Returns null, and says why, if the word is malformed. */
char *option_list_next(char **list);

#endif
