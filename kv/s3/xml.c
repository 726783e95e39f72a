/* Expat's events, turned into paths. */
#include "kv/s3/xml.h"

#include <errno.h>
#include <limits.h>

#include "kv/s3/libraries.h"
#include "kv/s3/text.h"

enum { PATH_BYTES = 256 };

struct walk {
    XML_Parser parser;
    const char *root;
    xml_visit *visit;
    void *context;
    char path[PATH_BYTES];
    struct buffer text;
    bool is_stopped; /* a few events may follow the stop */
};

static void stop(struct walk *walk) {
    walk->is_stopped = true;
    loaded.XML_StopParser(walk->parser, XML_FALSE);
}

static void on_doctype(void *walk, __attribute__((unused)) const char *name,
                       __attribute__((unused)) const char *system_id,
                       __attribute__((unused)) const char *public_id,
                       __attribute__((unused)) int has_subset) {
    stop(walk);
}

static void on_start(void *context, const char *name,
                     __attribute__((unused)) const char **attributes) {
    struct walk *walk = context;
    const char *colon = strrchr(name, ':');
    const char *local = colon ? colon + 1 : name;
    size_t used = strlen(walk->path), size = strlen(local) + 1;
    if (size >= PATH_BYTES - used || (used == 0 && strcmp(local, walk->root) != 0)) {
        stop(walk);
        return;
    }
    walk->path[used] = '/';
    memcpy(walk->path + used + 1, local, size);
    walk->text.size = 0;
}

static void on_text(void *context, const char *text, int size) {
    struct walk *walk = context;
    buffer_put_bytes(&walk->text, text, (size_t)size);
}

static void on_end(void *context, __attribute__((unused)) const char *name) {
    struct walk *walk = context;
    if (walk->is_stopped)
        return;
    walk->visit(walk->context, walk->path, buffer_slice(&walk->text));
    *strrchr(walk->path, '/') = '\0';
    walk->text.size = 0;
}

int xml_walk(struct slice document, const char *root, xml_visit *visit, void *context) {
    document = text_trim(document); /* a busy store sends spaces to keep the connection open */
    if (document.size == 0 || document.size > INT_MAX)
        return -EBADMSG;
    struct walk walk = {
        .parser = loaded.XML_ParserCreate(NULL), .root = root, .visit = visit, .context = context};
    if (!walk.parser)
        return -ENOMEM;
    loaded.XML_SetUserData(walk.parser, &walk);
    loaded.XML_SetStartDoctypeDeclHandler(walk.parser, on_doctype);
    loaded.XML_SetElementHandler(walk.parser, on_start, on_end);
    loaded.XML_SetCharacterDataHandler(walk.parser, on_text);
    enum XML_Status status =
        loaded.XML_Parse(walk.parser, (const char *)document.data, (int)document.size, XML_TRUE);
    loaded.XML_ParserFree(walk.parser);
    int error = buffer_error(&walk.text);
    buffer_free(&walk.text);
    return error || status == XML_STATUS_OK ? error : -EBADMSG;
}

void xml_put_escaped(struct buffer *buffer, const char *text) {
    for (; *text; text++) {
        if (*text == '&')
            text_put(buffer, "&amp;");
        else if (*text == '<')
            text_put(buffer, "&lt;");
        else if (*text == '>')
            text_put(buffer, "&gt;");
        else
            buffer_put_bytes(buffer, text, 1);
    }
}
