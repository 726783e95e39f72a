/* Which keys sign a request, and what happens when they run out. */
#include <time.h>
#include <unistd.h>

#include "kv/base/worker.h"
#include "kv/s3/keys.h"
#include "kv/s3/process.h"
#include "kv/s3/text.h"
#include "tests/kv/s3_rig.h"

#define KEYS(id) "aws_access_key_id = " id "\naws_secret_access_key = hunter2\n"
#define PROCESS "credential_process = cat 'my keys'\n"
#define JSON(id) "{\"Version\": 1, \"AccessKeyId\": \"" id "\", \"SecretAccessKey\": \"hunter2\""

static struct object_call call = {.patience_ms = 60000};

static int create(struct object_store *store) {
    return store->ops->create(store, &call, "a", slice_of_text("text"));
}

TEST(keys_are_looked_for_in_the_order_of_the_aws_cli) {
    static const struct {
        const char *environment, *credentials, *config, *sent;
    } cases[] = {
        {"AWS_ACCESS_KEY_ID=env;AWS_SECRET_ACCESS_KEY=hunter2;AWS_PROFILE=p", "[p]\n" KEYS("file"),
         "[profile p]\nrole_arn = r", "Credential=env/"},
        {"", "[default]\n" KEYS("file"), "[default]\n" PROCESS, "Credential=file/"},
        {"", "[p]\n" KEYS("file"), "[default]\n" KEYS("config") PROCESS, "Credential=process/"},
        {"", "", "[default]\nsso_session = s\n" PROCESS, "x-amz-security-token: a+b/c=\r\n"},
        {"AWS_SESSION_TOKEN=stray", "", "[default]\n" KEYS("config") "aws_session_token = own",
         "x-amz-security-token: own\r\n"},
        {"AWS_REGION=mars", "", "[default]\n" KEYS("config"), "/mars/s3/aws4_request"},
        {"",
         "[default]\n\u00a0aws_access_key_id\u00a0=\u00a0pasted\u00a0\n\u00a0aws_secret_access_"
         "key\u00a0= hunter2",
         "", "Credential=pasted/"},
        {"", "", "", NULL},
    };
    struct server *server = server_start();
    server_reply(server, 200, ETAG, "");
    write_text("my keys", JSON("process") ", \"SessionToken\": \"a+b/c=\"}\r\n");
    for (int i = 0; i < COUNT_OF(cases); i++) {
        environment_clear();
        environment_set(cases[i].environment);
        write_text(".aws/credentials", cases[i].credentials);
        write_text(".aws/config", cases[i].config);
        struct object_store *store = open_store(server_url(server));
        expect_ok(create(store));
        const char *request = server_request(server, i);
        if (cases[i].sent)
            expect_part(request, cases[i].sent);
        else
            expect(!strstr(request, "Authorization"));
        expect(!strstr(request, "hunter2"));
        store->ops->close(store);
    }
    server_stop(server);
}

TEST_EACH(refused_keys_are_read_again_from_any_directory, 2) {
    struct server *server = server_start();
    server_reply(server, 400, "", S3_ERROR("ExpiredToken"));
    server_reply(server, 200, ETAG, "");
    server_reply(server, 400, "", S3_ERROR("ExpiredToken"));
    environment_clear();
    environment_set("AWS_SHARED_CREDENTIALS_FILE=keys");
    write_text("keys", _i ? "[default]\n" PROCESS : "[default]\n" KEYS("old"));
    write_text("my keys", JSON("old") "}");
    struct object_store *store = open_store(server_url(server));
    write_text(_i ? "my keys" : "keys", _i ? JSON("new") "}" : "[default]\n" KEYS("new"));
    expect_ok(chdir(".aws"));

    expect_ok(create(store));
    expect_part(server_request(server, 0), "Credential=old/");
    expect_part(server_request(server, 1), "Credential=new/");
    expect_equal(create(store), -EAGAIN);
    expect_part(call.cause, "expired");
    expect_equal(server_requests(server), 3);
    store->ops->close(store);
    server_stop(server);
}

TEST(quotes_or_a_comment_in_a_refused_key_are_pointed_out) {
    static const struct {
        const char *credentials, *reply, *cause;
    } cases[] = {
        {"[default]\n" KEYS("\"a\""), S3_ERROR("InvalidAccessKeyId"), "Id); the quotes"},
        {"[default]\n" KEYS("a # mine"), S3_ERROR("InvalidAccessKeyId"), "Id); a comment"},
        {"[default]\naws_access_key_id = a\naws_secret_access_key = 'hunter2'",
         S3_ERROR("SignatureDoesNotMatch"), "Match); the quotes"},
        {"[default]\n" KEYS("a") "aws_session_token = hunter2 ; old", S3_ERROR("InvalidToken"),
         "Token); a comment"},
    };
    for (int i = 0; i < COUNT_OF(cases); i++) {
        struct server *server = server_start();
        server_reply(server, 403, "", cases[i].reply);
        environment_clear();
        write_text(".aws/credentials", cases[i].credentials);
        struct object_store *store = open_store(server_url(server));
        expect_equal(create(store), -EACCES);
        expect_part(call.cause, cases[i].cause);
        expect(!strstr(call.cause, "hunter2"));
        store->ops->close(store);
        server_stop(server);
    }
}

TEST(keys_that_expire_are_renewed_unasked_and_never_sent_late) {
    struct server *server = server_start();
    server_reply(server, 200, ETAG, "");
    environment_clear();
    write_text(".aws/config", "[default]\n" PROCESS);
    struct object_store *store = NULL;
    time_t expiry = 0;
    for (int seconds = 1; !store; seconds++) { /* a slow start may outlast them */
        char json[200];
        expiry = time(NULL) + seconds;
        strftime(json, sizeof json, JSON("old") ", \"Expiration\": \"%FT%TZ\"}", gmtime(&expiry));
        write_text("my keys", json);
        int error = s3_open("s3://bucket", server_url(server), &(struct silt_reporter){0}, &store);
        expect(!error || time(NULL) >= expiry);
    }
    expect_ok(unlink("my keys"));
    while (time(NULL) < expiry)
        clock_sleep_us(10000);

    expect_equal(create(store), -EAGAIN);
    expect_part(call.cause, "expired: the credential_process cat ended with status 1");
    write_text("my keys", JSON("new") ", \"Expiration\": \"2200-01-01T00:00:00Z\"}");
    while (create(store) == -EAGAIN)
        clock_sleep_us(10000);
    expect_part(server_request(server, 0), "Credential=new/");
    store->ops->close(store);
    server_stop(server);
}

TEST(an_expiration_is_read_in_each_of_its_forms) {
    static const struct {
        const char *json;
        int64_t expiry;
    } cases[] = {
        {"null", 0},
        {"\"2030-01-02T03:04:05Z\"", 1893553445},
        {"\"2030-01-02T03:04:05.999999+00:00\"", 1893553445},
        {"\"2030-01-02T04:34:05+0130\"", 1893553445},
        {"\"2030-01-01 22:04:05-05:00\"", 1893553445},
        {"\"2030-01-02T03:04:05\"", 1893553445},
        {"\"2030-01-02\"", -1},
        {"\"2030-01-02T03:04:05Zulu\"", -1},
        {"1893553445", -1},
    };
    for (int i = 0; i < COUNT_OF(cases); i++) {
        char json[200];
        struct keys keys;
        snprintf(json, sizeof json, JSON("a") ", \"Expiration\": %s}", cases[i].json);
        test_context("%s", json);
        expect_equal(keys_parse(slice_of_text(json), &keys, call.cause) ? -1 : keys.expiry,
                     cases[i].expiry);
    }
}

TEST(a_command_is_split_as_by_a_shell_but_nothing_is_expanded) {
    struct buffer output = {0};
    const char *command = "printf  %s| a\\ b 'c \\\"d' \"e \\\"f\\g\"h '' $HOME *";
    expect_ok(process_run(slice_of_text(command), NULL, &call, &output));
    expect_same(text_finish(&output), "a b|c \\\"d|e \"f\\gh||$HOME|*|");
    buffer_free(&output);
}

TEST(a_command_that_hangs_is_ended) {
    struct buffer output = {0};
    call.patience_ms = 50;
    expect_equal(process_run(slice_of_text("sleep 1000"), NULL, &call, &output), -ETIMEDOUT);
    buffer_free(&output);
}
