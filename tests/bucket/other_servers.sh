# shellcheck shell=bash
# The servers of tests/bucket/long. Each function takes a directory, and sets AWS_ENDPOINT_URL. Their
# ports are fixed, since that suite has a network of its own.

# The first object takes some seconds, while it makes its volumes.
start_seaweedfs() {
    mkdir -p "$1/data"
    start_server "$1" 8333 weed server -dir "$1/data" -ip 127.0.0.1 -master.telemetry=false \
        -master.volumeSizeLimitMB 1024 -volume.max 32 -filer.localSocket "$1/filer.sock" \
        -s3 -s3.localSocket "$1/s3.sock" -s3.port.iceberg 0
    export AWS_ENDPOINT_URL=http://127.0.0.1:8333
    await 60 s3_request GET '' > /dev/null 2>&1
}

start_garage() {
    local -x GARAGE_CONFIG_FILE=$1/garage.toml
    mkdir -p "$1"
    cat > "$GARAGE_CONFIG_FILE" << END
metadata_dir = "$1/meta"
data_dir = "$1/data"
replication_factor = 1
rpc_bind_addr = "127.0.0.1:3901"
rpc_public_addr = "127.0.0.1:3901"
rpc_secret = "$(random_hex 32)"
[s3_api]
s3_region = "$AWS_REGION"
api_bind_addr = "127.0.0.1:3900"
END
    start_server "$1" 3900 garage server
    {
        await 60 garage status
        garage layout assign --zone here --capacity 1G "$(garage node id --quiet | cut -d @ -f1)"
        garage layout apply --version 1
        garage key import --yes "$AWS_ACCESS_KEY_ID" "$AWS_SECRET_ACCESS_KEY"
        garage key allow --create-bucket "$AWS_ACCESS_KEY_ID"
    } &>> "$1/log"
    export AWS_ENDPOINT_URL=http://127.0.0.1:3900
}

# MinIO's nodes refuse a loopback address in a container.
cluster_address=10.0.0.1

node_url() {
    echo "http://$cluster_address:900$1"
}

# start_cluster_node DIRECTORY NUMBER
start_cluster_node() {
    local node drives=()
    for node in 1 2 3 4; do drives+=("$(node_url "$node")$1/node-$node/data"); done
    MINIO_CI_CD=1 start_minio_node "$1/node-$2" "$cluster_address:900$2" "${drives[@]}"
}

start_cluster() {
    local node
    for node in 1 2 3 4; do start_cluster_node "$1" "$node"; done
    for node in 4 3 2 1; do
        AWS_ENDPOINT_URL=$(node_url "$node")
        await 120 minio_is_ready
    done
}
