/* Locations, endpoints and settings. Nothing here makes a request. */
#include "kv/s3/settings.h"
#include "tests/kv/s3_rig.h"
#include "tests/support/store.h"

TEST(a_location_has_a_bucket_a_literal_prefix_and_one_spelling) {
    static const struct {
        const char *text, *prefix, *canonical;
    } cases[] = {
        {"s3://b-1.x", "", "s3://b-1.x"},
        {"s3://b-1.x//", "", "s3://b-1.x"},
        {"s3://b-1.x/a", "a/", "s3://b-1.x/a"},
        {"s3://b-1.x/a/b///", "a/b/", "s3://b-1.x/a/b"},
        {"s3://b-1.x/a b+%41?#/é/...", "a b+%41?#/é/.../", "s3://b-1.x/a b+%41?#/é/..."},
    };
    for (int i = 0; i < COUNT_OF(cases); i++) {
        struct location location;
        char cause[OBJECT_CAUSE_BYTES], *canonical = s3_canonical_location(cases[i].text);
        expect_ok(location_parse(cases[i].text, &location, cause));
        expect_same(location.bucket, "b-1.x");
        expect_same(location.prefix, cases[i].prefix);
        expect_same(canonical, cases[i].canonical);
        free(canonical);
    }
}

static void expect_refused(const char *location, const char *endpoints, const char *cause) {
    struct transcript transcript = {0};
    struct silt_reporter reporter = transcript_reporter(&transcript);
    struct object_store *store = NULL;
    test_context("%s", cause);
    expect_equal(s3_open(location, endpoints, &reporter, &store), -EINVAL);
    expect_part(transcript.text, cause);
    expect(!strstr(transcript.text, "hunter2"));
}

TEST(a_bad_location_is_refused) {
    static const char *const cases[][2] = {
        {"s3://", "no bucket"},
        {"s3:///a", "no bucket"},
        {"s3://me:hunter2@b/a", "not a bucket's name"},
        {"s3://localhost:9000/b", "AWS_ENDPOINT_URL"},
        {"s3://../a", "not a bucket's name"},
        {"s3://b//a", "doubled slash"},
        {"s3://b/a//c", "doubled slash"},
        {"s3://b/a/..", ". or .."},
        {"s3://b/./a", ". or .."},
        {"s3://b/a\\c", "backslash"},
        {"s3://b/a\r", "control"},
        {"s3://b/caf\xe9", "UTF-8"},
        {"s3://b/\xed\xa0\x80", "UTF-8"},
    };
    environment_clear();
    for (int i = 0; i < COUNT_OF(cases); i++)
        expect_refused(cases[i][0], "http://127.0.0.1", cases[i][1]);
    char longest[1000];
    snprintf(longest, sizeof longest, "s3://b/%0*d", LOCATION_PREFIX_MAX + 1, 0);
    expect_refused(longest, "http://127.0.0.1", "longer than");
}

TEST(a_bad_endpoint_is_refused) {
    static const char *const cases[][2] = {
        {"127.0.0.1:9000", "must start with https://"},
        {"ftp://127.0.0.1", "must start with https://"},
        {"http://me:hunter2@127.0.0.1", "password"},
        {"me:hunter2@127.0.0.1", "password"},
        {"http://127.0.0.1/?key=hunter2", "query"},
        {"http://127.0.0.1:65536", "HOST[:PORT]"},
        {"http://:9000", "HOST[:PORT]"},
        {"http://127.0.0.1,http://127.0.0.2", "HOST[:PORT]"},
        {"http://127.0.0.1 http://[::1", "HOST[:PORT]"},
    };
    environment_clear();
    for (int i = 0; i < COUNT_OF(cases); i++)
        expect_refused("s3://b", cases[i][0], cases[i][1]);
}

#define SERVICES                                                                                   \
    "[default]\nendpoint_url = http://profile\nservices = mine\n"                                  \
    "[services mine]\nsqs =\n  endpoint_url = http://sqs\ns3 =\n  endpoint_url = http://service\n"
#define VIRTUAL "[default]\ns3 =\n\taddressing_style = virtual\n"

static const struct {
    const char *environment, *config, *bucket, *url, *region;
} choices[] = {
    {"", "", "bkt", "https://bkt.s3.us-east-1.amazonaws.com", "us-east-1"},
    {"", "", "b.t", "https://s3.us-east-1.amazonaws.com/b.t", "us-east-1"},
    {"", "", "B_t", "https://s3.us-east-1.amazonaws.com/B_t", "us-east-1"},
    {"AWS_REGION=cn-north-1", "", "bkt", "https://bkt.s3.cn-north-1.amazonaws.com.cn",
     "cn-north-1"},
    {"AWS_USE_FIPS_ENDPOINT=True", "[default]\nuse_dualstack_endpoint=true\nregion=r", "bkt",
     "https://bkt.s3-fips.dualstack.r.amazonaws.com", "r"},
    {"AWS_REGION=a\r;AWS_DEFAULT_REGION=b", "[default]\nregion=c", "bkt", NULL, "a"},
    {"AWS_REGION=;AWS_DEFAULT_REGION=b", "[default]\nregion=c", "bkt", NULL, "b"},
    {"", "[profile default]\nregion=c", "bkt", NULL, "c"},
    {"AWS_PROFILE=p", "[default]\nregion=c\n[profile p]\nregion=d\n[p]\nregion=e", "bkt", NULL,
     "d"},
    {"AWS_PROFILE=p q", "[ profile  \"p q\" ] ; mine\nregion=d", "bkt", NULL, "d"},
    {"", "\xef\xbb\xbf# a\r\n[default]\r\n\r\n  ; b\r\n  Region : c \r\n  output=json\r\n", "bkt",
     NULL, "c"},
    {"", "[default]\rregion=c\rsts =\r region=d\r[profile p]\ra=b\r  c", "bkt", NULL, "c"},
    {"", "[default]\u00a0\n\u00a0\n\f\nendpoint_url\u00a0=\u202fhttp://a\u3000\nregion =\u00a0c",
     "bkt", "http://a/bkt", "c"},
    {"", "[default]\n  output = json\n\u00a0 region = c", "bkt", NULL, "c"},
    {"AWS_ENDPOINT_URL=http://a", "[default]\ns3 =\u00a0\n\u00a0\u00a0addressing_style = virtual",
     "bkt", "http://bkt.a", NULL},
    {"SILTFS_ENDPOINTS= http://own http://next;AWS_ENDPOINT_URL_S3=http://s3", SERVICES, "bkt",
     "http://own/bkt", NULL},
    {"AWS_ENDPOINT_URL_S3=http://s3;AWS_ENDPOINT_URL=http://all", SERVICES, "bkt", "http://s3/bkt",
     NULL},
    {"AWS_ENDPOINT_URL=HTTP://[::1]:90/a/", SERVICES, "bkt", "http://[::1]:90/a/bkt", NULL},
    {"", SERVICES, "bkt", "http://service/bkt", NULL},
    {"", "[default]\nendpoint_url = http://profile", "bkt", "http://profile/bkt", NULL},
    {"AWS_IGNORE_CONFIGURED_ENDPOINT_URLS=true", SERVICES, "bkt",
     "https://bkt.s3.us-east-1.amazonaws.com", NULL},
    {"", "[default]\ns3=\n addressing_style=path", "bkt", "https://s3.us-east-1.amazonaws.com/bkt",
     NULL},
    {"AWS_ENDPOINT_URL=http://host:90", VIRTUAL, "b.t", "http://b.t.host:90", NULL},
    {"AWS_ENDPOINT_URL=http://127.0.0.1:90", VIRTUAL, "bkt", "http://127.0.0.1:90/bkt", NULL},
};

static void read_settings(const char *bucket, const char *endpoints, struct settings *settings) {
    struct profile_source source;
    struct profile profile;
    struct location location = {0};
    char cause[OBJECT_CAUSE_BYTES];
    snprintf(location.bucket, sizeof location.bucket, "%s", bucket);
    expect_ok(profile_source_find(&source));
    if (profile_read(&source, &profile, cause) != 0 ||
        settings_read(&location, endpoints, &profile, settings, cause) != 0)
        fail_test("%s", cause);
    profile_free(&profile);
    profile_source_free(&source);
}

TEST(settings_have_the_precedence_that_the_aws_cli_gives_them) {
    for (int i = 0; i < COUNT_OF(choices); i++) {
        struct settings settings;
        test_context("choice %d", i);
        environment_clear();
        environment_set(choices[i].environment);
        write_text(".aws/config", choices[i].config);
        read_settings(choices[i].bucket, NULL, &settings);
        if (choices[i].url)
            expect_same(settings.endpoints[0].bucket_url, choices[i].url);
        if (choices[i].region)
            expect_same(settings.region, choices[i].region);
        settings_free(&settings);
    }
}

TEST(the_callers_endpoints_come_first_and_paths_outlast_the_directory) {
    struct settings settings;
    environment_clear();
    environment_set("SILTFS_ENDPOINTS=http://own;AWS_CONFIG_FILE=~/other");
    write_text("other", "[default]\nca_bundle = ca.pem\n");
    write_text("ca.pem", "");
    read_settings("bkt", "http://a\thttps://b/  ", &settings);
    expect_equal(settings.endpoint_count, 2);
    expect_same(settings.endpoints[1].bucket_url, "https://b/bkt");
    expect(settings.ca_bundle && settings.ca_bundle[0] == '/');
    expect_part(settings.ca_bundle, "/ca.pem");
    settings_free(&settings);
}

TEST(bad_settings_are_refused_without_showing_secrets) {
    static const char *const cases[][3] = {
        {"AWS_PROFILE=p", "[default]\n[p]", "no [profile p]"},
        {"AWS_REGION=us:east", "", "not the name of a region"},
        {"AWS_CA_BUNDLE=absent", "", "cannot read the certificate bundle"},
        {"", "aws_secret_access_key = hunter2", "line 1"},
        {"", "[default]\r\n\r\nhunter2", "line 3"},
        {"", "[default]\nregion = r\n  endpoint_url = http://a", "line 3: it is indented"},
        {"", "\xff\xfe[", "UTF-16"},
        {"", "[default]\nservices = s", "no [services s]"},
        {"", "[default]\ns3 =\n addressing_style = dns", "addressing_style"},
        {"AWS_ACCESS_KEY_ID=a", "", "lack the secret access key"},
        {"AWS_SECRET_ACCESS_KEY=hunter2", "", "AWS_ACCESS_KEY_ID is not"},
        {"AWS_ACCESS_KEY_ID=a;AWS_SECRET_ACCESS_KEY=hunter2;AWS_SESSION_TOKEN=a\r\nb: c", "",
         "not plain text"},
        {"", "[default]\naws_secret_access_key = hunter2", "lack the access key ID"},
        {"", "[default]\nsso_session = s", "sso_session is not supported"},
        {"", "[default]\nrole_arn = r\naws_access_key_id = a\naws_secret_access_key = hunter2",
         "role_arn is not supported"},
        {"AWS_WEB_IDENTITY_TOKEN_FILE=t", "", "credential_process"},
        {"", "[default]\ncredential_process = ./absent hunter2", "cannot run"},
        {"", "[default]\ncredential_process = KEY=hunter2 env", "cannot run"},
        {"", "[default]\ncredential_process = echo 'hunter2", "not closed"},
        {"", "[default]\ncredential_process = echo hunter2", "not JSON"},
        {"", "[default]\ncredential_process = yes hunter2", "prints too much"},
        {"", "[default]\ncredential_process = echo {}", "Version"},
    };
    for (int i = 0; i < COUNT_OF(cases); i++) {
        environment_clear();
        environment_set(cases[i][0]);
        write_text(".aws/config", cases[i][1]);
        expect_refused("s3://b", "http://127.0.0.1", cases[i][2]);
    }
}
