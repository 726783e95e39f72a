/* Getting a request answered by one of a store's endpoints, on connections that stay open. */
#ifndef SILT_S3_CLIENT_H
#define SILT_S3_CLIENT_H

#include "kv/s3/request.h"

struct client;

/* The libraries must have been loaded. The settings must outlive it. */
int client_new(const struct settings *settings, struct client **client);
void client_free(struct client *client);

/* Any thread may call. The result is as from reply_judge, and the reply is to be freed whatever it
 * is. The request may arrive more than once, if a connection breaks. */
int client_send(struct client *client, struct object_call *call, const struct request *request,
                struct reply *reply);

#endif
