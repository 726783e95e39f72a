# shellcheck shell=bash
# Starting and stopping S3 and web servers on this machine, for the quickstart, tests and benchmarks.
# A server has a directory, which holds its data, its `log` and its `pid`.

# use_scratch_settings DIRECTORY: drops every setting that could lead to the user's own buckets,
# keys or caches, and makes up a pair of keys.
use_scratch_settings() {
    unset "${!AWS_@}" "${!MINIO_@}" "${!RCLONE_@}" "${!WEED_@}" "${!GARAGE_@}" \
        SILTFS_{ENDPOINTS,CACHE_DIR,CACHE_SIZE,GRACE,TIMEOUT} \
        {http,https,all,no}_proxy {HTTP,HTTPS,ALL,NO}_PROXY
    export AWS_CONFIG_FILE=$1/no-config AWS_SHARED_CREDENTIALS_FILE=$1/no-credentials
    export AWS_REGION=us-east-1 AWS_EC2_METADATA_DISABLED=true
    AWS_ACCESS_KEY_ID=GK$(random_hex 12) AWS_SECRET_ACCESS_KEY=$(random_hex 32)
    export AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY
}

random_hex() {
    od -An -vtx1 -N"$1" /dev/urandom | tr -d ' \n'
}

# await SECONDS COMMAND...: repeats the command until it succeeds.
await() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS <= deadline)) || { echo "gave up waiting for: ${*:2}" >&2 && return 1; }
        sleep 0.03
    done
}

# Prints the inodes of the sockets on a local port.
sockets_on() {
    { cat /proc/net/tcp /proc/net/tcp6 2> /dev/null || true; } |
        awk -v port="$(printf ':%04X$' "$1")" '$2 ~ port { print $10 }'
}

# It is below the ports that the kernel gives to outgoing connections.
free_port() {
    local port
    while port=$((20000 + SRANDOM % 12000)) && [[ $(sockets_on "$port") ]]; do :; done
    echo "$port"
}

has_ended() {
    ! grep -qs '^State:.[^Z]' "/proc/$1/status"
}

listens_or_has_ended() {
    local socket
    for socket in $(sockets_on "$2"); do
        [[ -z $(find "/proc/$1/fd" -lname "socket:\[$socket\]" 2> /dev/null) ]] || return 0
    done
    has_ended "$1"
}

# start_server DIRECTORY PORT COMMAND...: returns once that very process has the port, so that
# nothing is sent to another that took it first.
start_server() {
    local pid
    mkdir -p "$1"
    HOME=$1 "${@:3}" < /dev/null &>> "$1/log" &
    pid=$!
    disown "$pid"
    echo "$pid" > "$1/pid"
    await 120 listens_or_has_ended "$pid" "$2" && ! has_ended "$pid" && return
    echo "$3 did not start: $(tail -n 5 "$1/log")" >&2
    return 1
}

# Their data is scratch, so they get no time to tidy up.
stop_server() {
    local pid
    [[ -e $1/pid ]] || return 0
    pid=$(< "$1/pid")
    rm "$1/pid"
    has_ended "$pid" || kill -KILL "$pid"
    await 60 has_ended "$pid"
}

# s3_request METHOD BUCKET[/KEY][?SORTED_QUERY] [CURL_OPTION...], to $AWS_ENDPOINT_URL.
s3_request() {
    curl --disable --silent --show-error --fail --max-time 60 --request "$1" \
        --config <(echo "user = $AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY") \
        --aws-sigv4 "aws:amz:$AWS_REGION:s3" --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD' \
        ${AWS_CA_BUNDLE:+--cacert "$AWS_CA_BUNDLE"} "${@:3}" "${AWS_ENDPOINT_URL:?}/$2"
}

# start_minio_node DIRECTORY ADDRESS:PORT DRIVE...
start_minio_node() {
    MINIO_ROOT_USER=$AWS_ACCESS_KEY_ID MINIO_ROOT_PASSWORD=$AWS_SECRET_ACCESS_KEY \
        MINIO_SITE_REGION=$AWS_REGION MINIO_BROWSER=off MINIO_UPDATE=off MINIO_CALLHOME_ENABLE=off \
        start_server "$1" "${2##*:}" minio server --quiet --certs-dir "$1/certs" --address "${@:2}"
}

minio_is_ready() {
    s3_request GET minio/health/cluster &> /dev/null
}

# start_minio DIRECTORY: sets AWS_ENDPOINT_URL. It speaks TLS if DIRECTORY/certs has public.crt
# and private.key.
start_minio() {
    local address scheme=http
    address=127.0.0.1:$(free_port)
    [[ ! -e $1/certs/public.crt ]] || scheme=https
    start_minio_node "$1" "$address" "$1/data" || return
    export AWS_ENDPOINT_URL=$scheme://$address
    await 60 minio_is_ready
}

# start_nginx DIRECTORY [DIRECTIVES [PORT]]: serves DIRECTORY/www, and sets $nginx_url. It speaks
# TLS if DIRECTORY/certs has public.crt and private.key. DIRECTORY/requests gets a line for each
# answer: its status, the bytes of its body, the URI, and the Authorization header.
start_nginx() {
    local port=${3:-$(free_port)} scheme=http listen=
    if [[ -e $1/certs/public.crt ]]; then
        scheme=https
        listen='ssl; ssl_certificate certs/public.crt; ssl_certificate_key certs/private.key'
    fi
    mkdir -p "$1/www"
    cat > "$1/nginx.conf" << END
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    $(printf '%s_temp_path temp; ' client_body proxy fastcgi uwsgi scgi)
    log_format brief '\$status \$body_bytes_sent \$request_uri \$http_authorization';
    access_log requests brief;
    default_type application/octet-stream;
    sendfile on;
    server {
        listen 127.0.0.1:$port $listen;
        root www;
        ${2:-}
    }
}
END
    start_server "$1" "$port" nginx -e stderr -p "$(realpath "$1")" -c nginx.conf || return
    # shellcheck disable=SC2034
    nginx_url=$scheme://127.0.0.1:$port
}
