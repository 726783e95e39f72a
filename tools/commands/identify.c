/* siltfs identify: does for an image what blkid does for the file systems that it knows. */
#include <blkid.h>

#include "meta/base/text.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/mount/image_use.h"
#include "tools/print/answer.h"
#include "tools/print/console.h"
#include "tools/target/target.h"

static const char help[] =
    "Usage: siltfs identify [--json|--udev] IMAGE\n"
    "Shows the UUID and the label of a file or a block device. That may be in use, and needs no\n"
    "passphrase.\n"
    "\n"
    "  --json   report as JSON\n"
    "  --udev   as properties for a rule of udev's\n"
    "\n"
    "Example: siltfs identify /dev/sdb1\n";

/* As libblkid spells a label: one form to show, and one that a link can have for a name. */
static void print_for_udev(const char *uuid, const char *label) {
    char safe[SILT_LABEL_MAX + 1], encoded[4 * (SILT_LABEL_MAX + 2)];
    puts("ID_FS_TYPE=siltfs\nID_FS_USAGE=filesystem");
    if (uuid[strspn(uuid, "0-")])
        printf("ID_FS_UUID=%s\nID_FS_UUID_ENC=%s\n", uuid, uuid);
    if (*label && blkid_safe_string(label, safe, sizeof safe) == 0 &&
        blkid_encode_string(label, encoded, sizeof encoded) == 0)
        printf("ID_FS_LABEL=%s\nID_FS_LABEL_ENC=%s\n", safe, encoded);
}

static void print_json(const char *uuid, const struct silt_identity *identity) {
    json_t *report = json_pack("{ss so sb}", "uuid", uuid, "label", service_string(identity->label),
                               "encrypted", identity->is_encrypted);
    answer_print(report);
    json_decref(report);
}

int command_identify(int argc, char **argv) {
    bool as_json = false, for_udev = false;
    const struct cli_flag flags[] = {
        {"json", 0, &as_json, NULL}, {"udev", 0, &for_udev, NULL}, {0}};
    int status = cli_parse(argc, argv, flags, help);
    if (status != CLI_GO_ON || !cli_operands(argc, argv, 1, 1, "IMAGE"))
        return status == CLI_GO_ON ? EXIT_MISUSE : status;
    if (as_json && for_udev)
        return console_misuse("only one of --json and --udev may be given");
    const char *image = argv[optind];
    struct stat kind;
    if (image_is_distant(image) || (stat(image, &kind) == 0 && S_ISDIR(kind.st_mode)))
        return console_fail("%s: not a file or a block device; 'siltfs stat' shows its UUID",
                            image);
    struct silt_reporter reporter = console_reporter(image);
    struct silt_identity identity;
    if (silt_identify(image, &reporter, &identity) != 0)
        return EXIT_FAILURE;
    struct uuid_text uuid = uuid_spell(identity.uuid);
    if (for_udev)
        print_for_udev(uuid.text, identity.label);
    else if (as_json)
        print_json(uuid.text, &identity);
    else
        console_print("UUID=%s%s%s", uuid.text, *identity.label ? " LABEL=" : "", identity.label);
    return EXIT_SUCCESS;
}
