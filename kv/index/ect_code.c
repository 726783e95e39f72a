/* Huffman and Elias gamma codes for trie nodes. The Huffman construction is part of the image
 * format: it uses integers only, and breaks ties in favour of the lower number. */
#include "kv/index/ect_code.h"

#include <assert.h>
#include <pthread.h>

enum {
    HUFFMAN_TOTAL_MAX = 63,
    SYMBOLS_MAX = HUFFMAN_TOTAL_MAX + 1,

    /* Weights are scaled to sum to 2^16 and kept above zero, which bounds the length of a code. */
    WEIGHT_BITS = 16,

    /* Enough for nearly all codewords, in tables that stay in the processor's nearest cache. */
    QUICK_BITS = 6,
};

struct codeword {
    uint32_t bits;
    uint8_t length;
};

/* What the next QUICK_BITS decode to. A length of 0 means that the codeword is longer. */
struct quick_entry {
    uint8_t left;
    uint8_t length;
};

struct ect_code {
    struct codeword words[SYMBOLS_MAX][SYMBOLS_MAX];
    struct quick_entry quick[SYMBOLS_MAX][1 << QUICK_BITS];
};

struct huffman_node {
    uint64_t weight;
    uint32_t parent; /* 0 while it has none */
    uint32_t bit;
};

static struct ect_code tables;
static pthread_once_t tables_once = PTHREAD_ONCE_INIT;

static uint64_t adopt_lightest(struct huffman_node *nodes, uint32_t parent, uint32_t bit) {
    struct huffman_node *lightest = NULL;
    for (uint32_t i = 0; i < parent; i++) {
        if (nodes[i].parent == 0 && (!lightest || nodes[i].weight < lightest->weight))
            lightest = &nodes[i];
    }
    assert(lightest);
    lightest->parent = parent;
    lightest->bit = bit;
    return lightest->weight;
}

static void build_huffman(uint32_t total, const uint64_t *binomials) {
    struct huffman_node nodes[2 * SYMBOLS_MAX] = {0};
    uint32_t excess_bits = total > WEIGHT_BITS ? total - WEIGHT_BITS : 0;
    for (uint32_t left = 0; left < total; left++)
        nodes[left].weight = max_u64((left == 0 ? 2 : binomials[left]) >> excess_bits, 1);
    for (uint32_t parent = total; parent < 2 * total - 1; parent++) {
        nodes[parent].weight = adopt_lightest(nodes, parent, 0);
        nodes[parent].weight += adopt_lightest(nodes, parent, 1);
    }

    for (uint32_t left = 0; left < total; left++) {
        struct codeword word = {0};
        for (uint32_t i = left; nodes[i].parent; i = nodes[i].parent) {
            word.bits = word.bits << 1 | nodes[i].bit;
            word.length++;
        }
        tables.words[total][left] = word;
        if (word.length > QUICK_BITS)
            continue;
        for (uint32_t bits = word.bits; bits < 1U << QUICK_BITS; bits += 1U << word.length)
            tables.quick[total][bits] = (struct quick_entry){(uint8_t)left, word.length};
    }
}

static void build_tables(void) {
    uint64_t binomials[SYMBOLS_MAX] = {1, 1};
    for (uint32_t total = 2; total <= HUFFMAN_TOTAL_MAX; total++) {
        for (uint32_t left = total; left > 0; left--)
            binomials[left] += binomials[left - 1];
        build_huffman(total, binomials);
    }
}

const struct ect_code *ect_code_get(void) {
    pthread_once(&tables_once, build_tables);
    return &tables;
}

void ect_code_write(const struct ect_code *code, struct bit_writer *writer, uint32_t total,
                    uint32_t left) {
    assert(total >= 2 && left < total);
    if (total <= HUFFMAN_TOTAL_MAX) {
        bits_put(writer, code->words[total][left].bits, code->words[total][left].length);
        return;
    }
    uint64_t half = total / 2;
    uint64_t number = left > half ? 2 * (left - half) : 2 * (half - left) + 1;
    uint32_t width = bits_width(number >> 1);
    bits_put(writer, (uint64_t)1 << width, width + 1);
    bits_put(writer, number, width);
}

static uint32_t read_gamma(struct slice bits, uint64_t *position, uint32_t total) {
    uint32_t width = (uint32_t)__builtin_ctzll(bits_peek(bits, *position) | (uint64_t)1 << 33);
    uint64_t rest = bits_peek(bits, *position + width + 1) & bits_mask(width);
    uint64_t number = (uint64_t)1 << width | rest;
    *position += 2 * width + 1;
    uint64_t left = number & 1 ? total / 2 - number / 2 : total / 2 + number / 2;
    return left < total ? (uint32_t)left : 0;
}

uint32_t ect_code_read(const struct ect_code *code, struct slice bits, uint64_t *position,
                       uint32_t total) {
    if (total > HUFFMAN_TOTAL_MAX)
        return read_gamma(bits, position, total);
    uint64_t next = bits_peek(bits, *position);
    struct quick_entry quick = code->quick[total][next & bits_mask(QUICK_BITS)];
    if (quick.length) {
        *position += quick.length;
        return quick.left;
    }
    /* A Huffman code is complete, so if no other word matches then the last one does. */
    const struct codeword *words = code->words[total];
    uint32_t left = 0;
    while (left + 1 < total && (next & bits_mask(words[left].length)) != words[left].bits)
        left++;
    *position += words[left].length;
    return left;
}
