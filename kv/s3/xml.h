/* Walking the XML of a reply. Expat must have been loaded. */
#ifndef SILT_S3_XML_H
#define SILT_S3_XML_H

#include "kv/base/codec.h"

/* Called at the end of each element, with a path such as /Error/Code. The text is what follows the
 * element's last child, if it has any. */
typedef void xml_visit(void *context, const char *path, struct slice text);

/* -EBADMSG unless it is a whole document with that root. One with a DTD, and so with entities of
 * its own, is refused, as is one that is nested deeply. */
int xml_walk(struct slice document, const char *root, xml_visit *visit, void *context);

void xml_put_escaped(struct buffer *buffer, const char *text);

#endif
