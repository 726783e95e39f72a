# shellcheck shell=bash
# What suite.c runs before the first test and after the last, in the suite's directory.
# SILTFS_TEST_SERVER=seaweedfs starts that in place of MinIO.

# shellcheck source=tools/servers.sh
. "$SOURCE/tools/servers.sh"
# shellcheck source=tests/bucket/other_servers.sh
. "$SOURCE/tests/bucket/other_servers.sh"

set_up_suite() {
    local server=${SILTFS_TEST_SERVER:-minio} path
    PATH=$("$SOURCE/tools/install-servers" "${server/seaweedfs/weed}")
    # Without nginx only web_test.sh is left out, and says why.
    if path=$("$SOURCE/tools/install-servers" nginx 2> nginx-said); then
        PATH=$path
    else
        NGINX_OBSTACLE=$(tail -n 1 nginx-said)
        export NGINX_OBSTACLE
    fi
    use_scratch_settings "$PWD"
    export HOME=$PWD XDG_CACHE_HOME=$PWD/cache SILTFS_TIMEOUT=60
    "start_$server" "$PWD/server"
    s3_request PUT tests
    { tail --pid=$PPID -f /dev/null && clean_up_suite; } &> /dev/null & # in case the suite is killed
}

unmount_all_here() {
    local directory
    findmnt --list --noheadings --output TARGET | tac | while read -r directory; do
        [[ $directory != "$PWD"/* ]] || fusermount3 -uz "$directory" 2> /dev/null || true
    done
}

clean_up_suite() {
    unmount_all_here
    stop_server server
}
