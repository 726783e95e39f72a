# shellcheck shell=bash disable=SC2154
# The file systems that are compared. $peer is bucket, local or web for siltfs, or else rclone or
# s3fs. Each set of files has a name, and for each peer a bucket or an image. Mounts go on $m.

m=$work/m
mkdir "$m"

is_siltfs() {
    [[ $peer =~ bucket|local|web ]]
}

location_of() {
    case $peer in
    local) echo "$work/$1.img" ;;
    web) echo "$web_url/$1.img" ;;
    *) echo "s3://$peer-$1/fs" ;;
    esac
}

through_proxy() {
    AWS_ENDPOINT_URL=$proxy_url "$@"
}

run_rclone() {
    RCLONE_CONFIG_STORE_TYPE=s3 RCLONE_CONFIG_STORE_PROVIDER=Minio RCLONE_CONFIG_STORE_ENV_AUTH=true \
        RCLONE_CONFIG_STORE_ENDPOINT=$AWS_ENDPOINT_URL RCLONE_CONFIG_STORE_NO_CHECK_BUCKET=true \
        rclone --config /dev/null --cache-dir "$work/cache" --quiet "$@"
}

stored() {
    if [[ $peer == local || $peer == web ]]; then
        du -B1 "$work/$1.img" | cut -f1
    else
        AWS_ENDPOINT_URL=$server_url run_rclone size --json "store:$peer-$1" |
            grep -Po '"bytes":\K\d+'
    fi
}

erase() {
    rm -rf "$work/cache"
    if [[ $peer == local ]]; then
        rm -f "$work/$1.img"
    else
        local AWS_ENDPOINT_URL=$server_url
        s3_request DELETE "$peer-$1" --header 'x-minio-force-delete: true' 2> /dev/null || true
        s3_request PUT "$peer-$1"
    fi
}

# Both of the others have their default settings, with which a file is uploaded when it is closed.
serve() {
    case $peer in
    bucket | local | web) exec siltfs mount -f ${2:+-o "$2"} "$(location_of "$1")" "$m" ;;
    rclone) run_rclone mount "store:rclone-$1" "$m" ;;
    s3fs)
        AWSACCESSKEYID=$AWS_ACCESS_KEY_ID AWSSECRETACCESSKEY=$AWS_SECRET_ACCESS_KEY HOME=$work \
            exec s3fs -f "s3fs-$1" "$m" \
            -o "url=$AWS_ENDPOINT_URL,use_path_request_style,tmpdir=$work"
        ;;
    esac
}

is_mounted_or_has_ended() {
    findmnt "$m" > /dev/null || has_ended "$1"
}

# attach NAME [SILTFS_OPTIONS]
attach() {
    serve "$@" &> "$m.log" &
    echo $! > "$m.daemon"
    await 60 is_mounted_or_has_ended $!
    findmnt "$m" > /dev/null || { cat "$m.log" >&2 && return 1; }
}

detach() {
    if is_siltfs; then siltfs umount "$m"; else fusermount3 -u "$m"; fi
    await 600 has_ended "$(< "$m.daemon")"
    rm "$m.daemon"
}

abandon_mounts() {
    local daemon
    for daemon in "$work"/*.daemon; do
        [[ -e $daemon ]] || continue
        fusermount3 -uz "${daemon%.daemon}" || true
        kill -KILL "$(< "$daemon")" 2> /dev/null || true
    done
}

# Mounts an empty file system.
renew() {
    erase "$1"
    ! is_siltfs || mkfs.siltfs "$(location_of "$1")"
    sync
    attach "$1"
}

chill() {
    rm -rf "$work/cache"
    drop_caches
}
