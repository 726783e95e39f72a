# shellcheck shell=bash disable=SC2154
# What the benchmarks on a bucket share: the servers, and a table of figures beside their targets.

# shellcheck source=tools/servers.sh
. "$here/../../tools/servers.sh"
# shellcheck source=tests/bench/bucket_peers.sh
. "$here/bucket_peers.sh"
# shellcheck source=tests/bucket/proxy.sh
. "$here/../bucket/proxy.sh"

clean_up() {
    local server
    abandon_mounts
    for server in "$work"/*/pid; do stop_server "${server%/pid}"; done
    rm -rf "$work"
}

trap 'echo "$0: failed: $BASH_COMMAND" >&2; kill $$' ERR # even within an argument
trap clean_up EXIT

# check_parts PATTERN PART...: those that match need a tree.
check_parts() {
    local part
    for part in "${@:2}"; do
        declare -F "part_$part" > /dev/null || { echo "$0: no part or tree is named $part" >&2 && exit 2; }
        [[ $tree || ! $part =~ $1 ]] || { echo "$0: $part needs a tree" >&2 && exit 2; }
    done
    ((EUID == 0)) || echo "Only root can drop the kernel's caches, so the cold figures will be warm." >&2
}

# start_store PROGRAM...: starts MinIO and a proxy, and installs these too.
start_store() {
    PATH=$("$here/../../tools/install-servers" minio "$@")
    use_scratch_settings "$work"
    export SILTFS_CACHE_DIR=$work/cache
    start_minio "$work/minio"
    server_url=$AWS_ENDPOINT_URL
    start_proxy "$work/proxy"
}

# ---- Figures ----

results=$work/results
declare -A figures

# record WORK FIGURE: for $peer.
record() {
    figures[$1, $peer]=${2:?the workload failed}
    printf '%s\t%s\t%s\n' "$1" "$peer" "$2" | tee -a "$results" >&2
}

# judge WORK RELATION LIMIT PEER...: the figure of each must meet it.
judge() {
    local judged verdict=met
    for judged in "${@:4}"; do
        awk "BEGIN { exit !(${figures[$1, $judged]} $2 $3) }" || verdict=MISSED
    done
    peer=target record "$1" "$2 $3: $verdict"
}

# target WORK RELATION LIMIT [FIGURE]: judges the bucket's figure, and records it if it is given.
target() {
    [[ -z ${4:-} ]] || peer=bucket record "$1" "$4"
    judge "$1" "$2" "$3" bucket
}

seconds() {
    local start=${EPOCHREALTIME/[.,]/}
    "$@" > /dev/null
    ratio $((${EPOCHREALTIME/[.,]/} - start)) 1000000
}

# print_table PEER=HEADING...
print_table() {
    printf '| %s ' Work Target "${@#*=}"
    echo '|'
    printf '|---%.0s' Work Target "$@"
    echo '|'
    awk -F '\t' -v peers="target ${*%%=*}" '!seen[$1]++ { rows[++count] = $1 } { cell[$1, $2] = $3 }
        END {
            columns = split(peers, column, " ")
            for (i = 1; i <= count; i++) {
                printf "| %s |", rows[i]
                for (j = 1; j <= columns; j++)
                    printf " %s |", cell[rows[i], column[j]]
                print ""
            }
        }' "$results"
}
