/* The commands of siltfs. Each gets the arguments from its own name on, and returns a status. */
#ifndef SILTFS_COMMANDS_H
#define SILTFS_COMMANDS_H

int command_mount(int argc, char **argv);
int command_umount(int argc, char **argv);
int command_stat(int argc, char **argv);
int command_compact(int argc, char **argv);
int command_scrub(int argc, char **argv);
int command_tune(int argc, char **argv);
int command_import(int argc, char **argv);
int command_export(int argc, char **argv);
int command_extract(int argc, char **argv);
int command_label(int argc, char **argv);
int command_identify(int argc, char **argv);
int command_du(int argc, char **argv);
int command_warm(int argc, char **argv);
int command_clone(int argc, char **argv);
int command_upgrade(int argc, char **argv);
int command_rm(int argc, char **argv);
int command_key(int argc, char **argv);
int command_ls(int argc, char **argv);
int command_cat(int argc, char **argv);
int command_dump(int argc, char **argv);
int command_top(int argc, char **argv);
int command_resize(int argc, char **argv);
int command_snapshot(int argc, char **argv);
int command_diff(int argc, char **argv);
int command_send(int argc, char **argv);
int command_receive(int argc, char **argv);
int command_index(int argc, char **argv);
int command_search(int argc, char **argv);

#endif
