# A coordinator, four nodes in three sites, and a short workload. Watch with `docker compose logs -f`.
#
# The timings are short and the nodes are slowed down, so that there is something to see. For a real
# cluster, remove the PLACEMENT, TIMING and MAX_RATE variables and the workload.

x-image: &image
  build:
    context: .
    dockerfile: ${ISOBAR_DOCKERFILE:-deploy/Dockerfile}

x-daemon: &daemon
  <<: *image
  restart: unless-stopped
  healthcheck:
    test: ["CMD", "/usr/local/bin/isobar", "ready"]
    interval: 3s
    timeout: 10s
    retries: 10

# For health checks, the workload, and `docker compose exec east-1 isobar status`.
x-client-settings: &client-settings
  ISOBAR_CA: /secrets/client/ca.pem
  ISOBAR_KEY_FILE: /secrets/client/admin.key

x-node: &node
  <<: *daemon
  depends_on:
    coordinator: {condition: service_healthy}
  environment:
    <<: *client-settings
    ISOBAR_NODE_DATA_DIR: /data
    ISOBAR_NODE_MAX_RATE: "150"
    # These two are published on the host's loopback only. They still need keys.
    ISOBAR_NODE_S3__INSECURE: "true"
    ISOBAR_NODE_HTTP__INSECURE: "true"

services:
  # Makes the certificates, the first key and each daemon's settings, once, in a volume.
  init:
    <<: *image
    volumes: ["secrets:/data"]
    command: >-
      init --dir /data --coordinators coordinator=coordinator:7000
      --nodes east-1@east=east-1:7100,east-2@east=east-2:7100,west-1@west=west-1:7100,south-1@south=south-1:7100

  coordinator:
    <<: *daemon
    command: coordinator --config /secrets/coordinator/config.toml
    volumes: ["coordinator:/data", "secrets:/secrets:ro"]
    depends_on:
      init: {condition: service_completed_successfully}
    environment:
      <<: *client-settings
      ISOBAR_NODE: 127.0.0.1:7000 # for the health check
      ISOBAR_COORDINATOR_DATA_DIR: /data
      ISOBAR_COORDINATOR_PLACEMENT__ROUND: 500ms
      ISOBAR_COORDINATOR_PLACEMENT__PATIENCE: 3s
      ISOBAR_COORDINATOR_PLACEMENT__MEMORY: 5m
      ISOBAR_COORDINATOR_TIMING__DEAD_AFTER: 15s
      ISOBAR_COORDINATOR_TIMING__RECLAIM_AFTER: 15s

  east-1:
    <<: *node
    command: node --config /secrets/east-1/config.toml
    volumes: ["east-1:/data", "secrets:/secrets:ro"]
    ports:
      - "127.0.0.1:${ISOBAR_PORT-7100}:7100"
      - "127.0.0.1:${ISOBAR_S3_PORT-7200}:7200"
      - "127.0.0.1:${ISOBAR_HTTP_PORT-7500}:7500"

  east-2:
    <<: *node
    command: node --config /secrets/east-2/config.toml
    volumes: ["east-2:/data", "secrets:/secrets:ro"]

  west-1:
    <<: *node
    command: node --config /secrets/west-1/config.toml
    volumes: ["west-1:/data", "secrets:/secrets:ro"]

  south-1:
    <<: *node
    command: node --config /secrets/south-1/config.toml
    volumes: ["south-1:/data", "secrets:/secrets:ro"]

  workload:
    <<: *image
    command: workload --page http://127.0.0.1:${ISOBAR_HTTP_PORT-7500} east-1:7100 east-2:7100 west-1:7100 south-1:7100
    volumes: ["secrets:/secrets:ro"]
    environment: *client-settings
    depends_on:
      east-1: {condition: service_healthy}
      east-2: {condition: service_healthy}
      west-1: {condition: service_healthy}
      south-1: {condition: service_healthy}

volumes:
  secrets:
  coordinator:
  east-1:
  east-2:
  west-1:
  south-1:
