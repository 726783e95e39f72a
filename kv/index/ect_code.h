/* The entropy code of a trie node. Of a node's `total` keys, `left` have a zero as their next bit.
 * For uniform hashes that count is binomial, so small nodes use Huffman codes for that
 * distribution, and large ones an Elias gamma code of the distance from half.
 *
 * A node whose keys all go one way is written as left = 0, whichever way that is. */
#ifndef SILT_ECT_CODE_H
#define SILT_ECT_CODE_H

#include "kv/base/bits.h"

struct ect_code;

/* The code tables, built on first use. */
const struct ect_code *ect_code_get(void);

/* Needs total >= 2 and left < total. */
void ect_code_write(const struct ect_code *code, struct bit_writer *writer, uint32_t total,
                    uint32_t left);

/* Advances `position`. Whatever the bits are, the result is below `total`. */
uint32_t ect_code_read(const struct ect_code *code, struct slice bits, uint64_t *position,
                       uint32_t total);

#endif
