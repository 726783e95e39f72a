/* Keeping the passwords and queries of URLs among a program's arguments out of sight. */
#ifndef SILTFS_SECRETS_H
#define SILTFS_SECRETS_H

/* Comes before the arguments are read. It takes the secrets out of what ps(1) shows, and leaves
 * `argv` pointing to copies that have them. */
void secrets_conceal(int argc, char **argv);

/* Takes them out of a line that quotes those arguments. */
void secrets_strip(char *line);

#endif
