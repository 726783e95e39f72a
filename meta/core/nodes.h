/* The table of referenced inodes. An inode's key is its parent and name, so this is what turns a
 * number back into a key. A node takes about 50 bytes and the name. Any thread may use the table.
 *
 * Nodes are made apart from the table, so that once a batch is written nothing more can fail. */
#ifndef SILTFS_NODES_H
#define SILTFS_NODES_H

#include "meta/item/inode.h"

struct node;
struct node_table;

struct node_table *node_table_new(void);
void node_table_free(struct node_table *table);
uint64_t node_table_count(const struct node_table *table);

/* Records where the inode lives, or all of a ghost. Returns null if memory is short. */
struct node *node_new(const struct inode *inode);
void node_free(struct node *node);
uint64_t node_ino(const struct node *node);

/* Each of these takes the node over. Referencing keeps a node that is already there. Replacing
 * keeps the old one's references and type, and does nothing if there is none. */
void node_table_reference(struct node_table *table, struct node *node);

/* These two return true if the result is an orphan that nothing references. */
bool node_table_replace(struct node_table *table, struct node *node);
bool node_table_forget(struct node_table *table, uint64_t ino, uint64_t count);

/* Sets the inode's home and place, or for a ghost its stored bytes. -ESTALE if unreferenced. */
int node_table_locate(struct node_table *table, uint64_t ino, struct inode *inode);
void node_table_retain(struct node_table *table, uint64_t ino);
bool node_table_contains(struct node_table *table, uint64_t ino);

/* Returns the largest size that a regular file has been noted with, or its node made with. From
 * 4 GiB on that is UINT64_MAX. */
uint64_t node_table_note_size(struct node_table *table, uint64_t ino, uint64_t size);
void node_table_limit_size(struct node_table *table, uint64_t ino, uint64_t size);

/* Gives the numbers of some nodes, and of different ones at each call. Returns how many. */
size_t node_table_next(struct node_table *table, uint64_t *inos, size_t capacity);

/* Replaces the node of a referenced inode with one for where it lives now. */
int node_table_rehome(struct node_table *table, const struct inode *inode);

struct node_summary {
    uint64_t ino;
    enum inode_home home;
    bool is_directory;
    uint64_t parent; /* these two for HOME_ENTRY */
    struct slice name;
};

typedef void node_visitor(void *context, const struct node_summary *node);

/* Visits at least once each node that is there throughout. The visitor must be quick, and may not
 * use the table. */
void node_table_visit(struct node_table *table, node_visitor *visit, void *context);

/* What the kernel may have done with a file's pages. It only rises, until the last reference goes.
 */
enum node_use { NODE_UNKNOWN, NODE_UNTOUCHED, NODE_READ, NODE_PRELOADED, NODE_CHANGED };

enum node_use node_table_use(struct node_table *table, uint64_t ino);

/* Returns what it was before. */
enum node_use node_table_raise_use(struct node_table *table, uint64_t ino, enum node_use use);

/* If the node is untouched, makes it preloaded, takes a reference and returns true. */
bool node_table_claim(struct node_table *table, uint64_t ino);

/* A node can also bear a mark, which goes with its last reference. Returns whether the mark is new.
 */
bool node_table_mark(struct node_table *table, uint64_t ino);
bool node_table_is_marked(struct node_table *table, uint64_t ino);

/* Takes the mark off `top`, or off every file that may have a name below it, and appends their
 * numbers as 64-bit words. If memory runs short, those that are not listed keep their marks. */
int node_table_take_marked(struct node_table *table, uint64_t top, struct buffer *inos);

#endif
