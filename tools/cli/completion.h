/* What a shell may offer for the word that is being typed. bash, zsh and fish all ask here. */
#ifndef SILTFS_COMPLETION_H
#define SILTFS_COMPLETION_H

/* Takes the words of a command line, from the program to that one. Prints each whole word that
 * fits, then a tab and what it means. Where it prints none, a file's name is due. */
int completion_print(int count, char **words);

#endif
