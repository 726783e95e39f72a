/* The check that keeps includes pointing down. */
#include "tests/support/shell.h"

static const struct {
    const char *file, *line, *cause;
} faults[] = {
    {"kv/store/cache.c", "#include \"kv/engine/engine.h\"", "points up"},
    {"meta/core/volume.c", "# include <fs/daemon.h>", "points up"},
    {"kv/image/image.c", "#include \"kv/store/record.h\"", "points up"},
    {"kv/engine/read/get.c", "#include \"kv/engine/write/writer.h\"", "points sideways"},
    {"kv/engine/open.c", "#include \"kv/image/image.h\"", "crosses the storage seam"},
    {"kv/segment/segment.c", "#include \"kv/device/device.h\"", "crosses the storage seam"},
    {"tools/dump/file.c", "#include \"kv/open.h\"", "crosses the storage seam"},
    {"kv/engine/api.c", "#include \"kv/engine/write/writer_private.h\"", "private to its folder"},
    {"meta/core/volume.c", "#include \"kv/engine/engine.h\"", "internal to the library"},
    {"kv/engine/open.c", "#include \"../image/image.h\"", "is in no layer"},
    {"kv/novel/file.c", "", "its folder is in no layer"},
};

TEST_EACH(an_include_out_of_its_layer_is_named_and_refused, COUNT_OF(faults)) {
    expect(setenv("FILE", faults[_i].file, 1) == 0 && setenv("LINE", faults[_i].line, 1) == 0);
    sh("mkdir -p kv meta fs tools mkfs \"${FILE%/*}\";"
       "[[ -z $LINE ]] || cp \"$SOURCE/$FILE\" \"$FILE\";"
       "\"$SOURCE/.ci/layers\" .; echo \"$LINE\" >> \"$FILE\"");
    expect_refusal("\"$SOURCE/.ci/layers\" .", 1, faults[_i].cause);
    expect(strstr(shell_output(), faults[_i].file));
}
