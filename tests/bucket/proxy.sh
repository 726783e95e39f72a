# shellcheck shell=bash
# Starting and commanding s3_proxy, which must be on the PATH. It needs tools/servers.sh.

# start_proxy DIRECTORY: puts one before $AWS_ENDPOINT_URL, and sets $proxy_url.
start_proxy() {
    local port
    port=$(free_port)
    start_server "$1" "$port" s3_proxy "$port" "${AWS_ENDPOINT_URL##*:}" || return
    proxy_url=http://127.0.0.1:$port
}

ask_proxy() {
    curl --disable --silent --show-error --fail --max-time 60 "$proxy_url/.proxy?$1"
}

# proxy NAME=NUMBER...: sets what proxy/control.h lists.
proxy() {
    local IFS='&'
    ask_proxy "$*" > /dev/null
}

counted() {
    ask_proxy '' | grep -Po "^$1=\K.*"
}

zero_counts() {
    proxy {requests,gets,lists,heads,puts,posts,deletes,bytes_up,bytes_down,faults}=0
}
