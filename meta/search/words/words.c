/* ASCII is folded as it is copied, a stretch at a time where it can be. A word with anything else
 * in it goes through utf8proc at its end. */
#include "meta/search/words/words.h"

#include <utf8proc.h>

/* Folding and decomposing make at most this many code points of a byte. */
enum { EXPANSION = 2 };

enum { STRETCH_BYTES = 64 };

#define HIGH_BITS 0x8080808080808080U

enum role { SEPARATOR, LETTER, MARK, SPACELESS };

/* Thai and Lao, Myanmar, Khmer, kana and Bopomofo, Han, half-width kana, and more Han. */
static const int32_t spaceless[][2] = {{0x0e00, 0x0eff}, {0x1000, 0x109f},  {0x1780, 0x17ff},
                                       {0x3005, 0x312f}, {0x31f0, 0x9fff},  {0xf900, 0xfaff},
                                       {0xff66, 0xff9f}, {0x20000, 0x3ffff}};

static enum role role_of(int32_t code) {
    utf8proc_category_t category = utf8proc_category(code);
    if (category >= UTF8PROC_CATEGORY_MN && category <= UTF8PROC_CATEGORY_ME)
        return MARK;
    if (category < UTF8PROC_CATEGORY_LU || category > UTF8PROC_CATEGORY_NL)
        return SEPARATOR;
    for (size_t i = 0; i < sizeof spaceless / sizeof *spaceless; i++) {
        if (code >= spaceless[i][0] && code <= spaceless[i][1])
            return SPACELESS;
    }
    return LETTER;
}

/* 0 for what is no part of an ASCII word. With no table and no branch, a loop of it vectorises. */
static uint8_t fold(uint8_t byte) {
    uint8_t lower = byte | 0x20;
    uint8_t letter = (uint8_t)(lower - 'a') < 26 ? lower : 0;
    uint8_t digit = (uint8_t)(byte - '0') < 10 ? byte : 0;
    return letter | digit | (byte == '_' ? byte : 0);
}

/* Returns the new size. Marks are put in order first, since folding may make one a letter. */
static size_t normalize(uint8_t *word, size_t size) {
    static const utf8proc_option_t passes[] = {
        UTF8PROC_STABLE | UTF8PROC_COMPOSE, UTF8PROC_STABLE | UTF8PROC_COMPOSE | UTF8PROC_CASEFOLD};
    int32_t codes[EXPANSION * WORD_RAW_MAX_BYTES + 1];
    for (size_t i = 0; i < sizeof passes / sizeof *passes; i++) {
        ssize_t count = utf8proc_decompose(word, (ssize_t)size, codes,
                                           (ssize_t)EXPANSION * WORD_RAW_MAX_BYTES, passes[i]);
        ssize_t bytes = count < 0 || count > (ssize_t)EXPANSION * WORD_RAW_MAX_BYTES
                            ? -1
                            : utf8proc_reencode(codes, count, passes[i]);
        if (bytes < 0 || bytes > WORD_RAW_MAX_BYTES)
            return SIZE_MAX / 2;
        memcpy(word, codes, size = (size_t)bytes);
    }
    return size;
}

static void end_word(struct splitter *splitter) {
    size_t size = splitter->size;
    if (splitter->is_foreign && size <= WORD_RAW_MAX_BYTES)
        size = normalize(splitter->word, size);
    if (splitter->is_joined && !splitter->is_spaceless && size <= WORD_MAX_BYTES)
        splitter->word[size++] = WORD_JOINED;
    splitter->visit(splitter->context,
                    (struct slice){splitter->word, size <= WORD_MAX_BYTES ? size : 0});
    splitter->size = 0;
    splitter->is_foreign = splitter->is_spaceless = splitter->is_joined = false;
}

static void begin_letter(struct splitter *splitter) {
    if (splitter->is_spaceless) {
        end_word(splitter);
        splitter->is_joined = true;
    }
}

static const uint8_t *take_foreign(struct splitter *splitter, const uint8_t *next,
                                   const uint8_t *end) {
    int32_t code;
    ssize_t length = utf8proc_iterate(next, end - next, &code);
    enum role role = length > 0 ? role_of(code) : SEPARATOR;
    if (role == SEPARATOR || (role == MARK && splitter->size == 0)) {
        splitter_finish(splitter);
        return next + (length > 0 ? length : 1);
    }
    if (role == LETTER)
        begin_letter(splitter);
    if (role == SPACELESS) {
        splitter->is_joined = true;
        splitter_finish(splitter);
        splitter->is_spaceless = true;
    }
    memcpy(splitter->word + splitter->size, next, (size_t)length);
    splitter->size = min_u64(splitter->size + (size_t)length, WORD_RAW_MAX_BYTES + 1);
    splitter->is_foreign = true;
    return next + length;
}

static const uint8_t *take_ascii(struct splitter *splitter, const uint8_t *next,
                                 const uint8_t *end) {
    begin_letter(splitter);
    size_t size = splitter->size;
    for (uint8_t letter; next < end && (letter = fold(*next)); next++) {
        splitter->word[size] = letter;
        size += size <= WORD_RAW_MAX_BYTES;
    }
    splitter->size = size;
    return next;
}

/* A bit for each of eight ASCII bytes that is not 0. The product gathers them in its top byte. */
static uint64_t nonzero_bits(uint64_t bytes) {
    return ((bytes + ~HIGH_BITS) & HIGH_BITS) * 0x0002040810204081U >> 56;
}

/* Visits the words that end within a stretch, if it is all ASCII, and returns how far it got. */
static size_t take_stretch(const struct splitter *splitter, const uint8_t *text) {
    uint8_t folded[STRETCH_BYTES + WORD_SLACK_BYTES] = {0};
    for (size_t i = 0; i < STRETCH_BYTES; i++)
        folded[i] = fold(text[i]);
    uint64_t letters = 0, all = 0;
    for (size_t i = 0; i < STRETCH_BYTES; i += 8) {
        letters |= nonzero_bits(load_u64(folded + i)) << i;
        all |= load_u64(text + i);
    }
    if (all & HIGH_BITS)
        return 0;
    uint64_t starts = letters & ~(letters << 1), ends = ~letters & letters << 1;
    for (; ends; starts &= starts - 1, ends &= ends - 1) {
        int start = __builtin_ctzll(starts), end = __builtin_ctzll(ends);
        splitter->visit(splitter->context, (struct slice){folded + start, (size_t)(end - start)});
    }
    return starts ? (size_t)__builtin_ctzll(starts) : STRETCH_BYTES;
}

void splitter_feed(struct splitter *splitter, struct slice text) {
    for (const uint8_t *next = text.data, *end = text.size ? next + text.size : next; next < end;) {
        size_t taken =
            splitter->size == 0 && end - next >= STRETCH_BYTES ? take_stretch(splitter, next) : 0;
        if (taken) {
            next += taken;
        } else if (fold(*next)) {
            next = take_ascii(splitter, next, end);
        } else if (*next >= 0x80) {
            next = take_foreign(splitter, next, end);
        } else {
            splitter_finish(splitter);
            do
                next++;
            while (next < end && *next < 0x80 && !fold(*next));
        }
    }
}

void splitter_finish(struct splitter *splitter) {
    if (splitter->size)
        end_word(splitter);
}
