# shellcheck shell=bash
# Sourced by benchmarks whose first argument is a scratch directory. They remove $work.

here=$(realpath "$(dirname "$0")")
PATH=$here/../../build/bin:$here/../../build/tests:$PATH:/usr/sbin
work=$(mktemp -d "$(realpath "${1:?expected a scratch directory}")/siltfs-bench-XXXXXX")
export work

milliseconds() {
    local start=${EPOCHREALTIME/[.,]/}
    "$@" > /dev/null || return
    awk -v time=$((${EPOCHREALTIME/[.,]/} - start)) 'BEGIN { printf "%.1f\n", time / 1000 }'
}

timed() {
    local time
    time=$(milliseconds "${@:2}")
    echo "$1: $time ms"
}

median() {
    sort -g | awk '{ sorted[NR] = $1 }
        !/^[0-9]+(\.[0-9]+)?$/ { print "median: not a number: " $0 > "/dev/stderr"; bad = 1 }
        END {
            if (bad || !NR) exit 1
            print (sorted[int((NR + 1) / 2)] + sorted[int(NR / 2) + 1]) / 2
        }'
}

ratio() { awk -v a="$1" -v b="$2" 'BEGIN { printf "%.3f\n", a / b }'; }

drop_caches() {
    sync
    ((EUID != 0)) || echo 3 > /proc/sys/vm/drop_caches
}
