# A coordinator, four nodes in three sites, and a short workload. Watch with `docker compose logs -f`.
#
# The timings are short and the nodes are slowed down, so that there is something to see. For a real
# cluster, remove the PLACEMENT, TIMING and MAX_RATE variables and the workload.

x-image: &image
  build:
    context: .
    dockerfile: ${ISOBAR_DOCKERFILE:-deploy/Dockerfile}

x-healthcheck: &healthcheck
  test: ["CMD", "/usr/local/bin/isobar", "ready"]
  interval: 3s
  timeout: 10s
  retries: 10

x-node: &node
  <<: *image
  command: node
  restart: unless-stopped
  healthcheck: *healthcheck
  depends_on:
    coordinator: {condition: service_healthy}

x-node-settings: &node-settings
  ISOBAR_NODE_COORDINATORS: coordinator:7000
  ISOBAR_NODE_DATA_DIR: /data
  ISOBAR_NODE_LISTEN: 0.0.0.0:7100
  # The network is private to these containers.
  ISOBAR_NODE_INSECURE: "true"
  ISOBAR_NODE_MAX_RATE: "150"

services:
  coordinator:
    <<: *image
    command: coordinator
    restart: unless-stopped
    healthcheck: *healthcheck
    volumes: ["coordinator:/data"]
    environment:
      ISOBAR_NODE: 127.0.0.1:7000 # for the health check
      ISOBAR_COORDINATOR_NAME: coordinator
      ISOBAR_COORDINATOR_DATA_DIR: /data
      ISOBAR_COORDINATOR_LISTEN: 0.0.0.0:7000
      ISOBAR_COORDINATOR_INSECURE: "true"
      ISOBAR_COORDINATOR_PLACEMENT__ROUND: 500ms
      ISOBAR_COORDINATOR_PLACEMENT__PATIENCE: 3s
      ISOBAR_COORDINATOR_PLACEMENT__MEMORY: 5m
      ISOBAR_COORDINATOR_TIMING__DEAD_AFTER: 15s
      ISOBAR_COORDINATOR_TIMING__RECLAIM_AFTER: 15s

  east-1:
    <<: *node
    ports: ["127.0.0.1:${ISOBAR_PORT-7100}:7100"]
    volumes: ["east-1:/data"]
    environment:
      <<: *node-settings
      ISOBAR_NODE_NAME: east-1
      ISOBAR_NODE_SITE: east
      ISOBAR_NODE_ADVERTISE: east-1:7100

  east-2:
    <<: *node
    volumes: ["east-2:/data"]
    environment:
      <<: *node-settings
      ISOBAR_NODE_NAME: east-2
      ISOBAR_NODE_SITE: east
      ISOBAR_NODE_ADVERTISE: east-2:7100

  west-1:
    <<: *node
    volumes: ["west-1:/data"]
    environment:
      <<: *node-settings
      ISOBAR_NODE_NAME: west-1
      ISOBAR_NODE_SITE: west
      ISOBAR_NODE_ADVERTISE: west-1:7100

  south-1:
    <<: *node
    volumes: ["south-1:/data"]
    environment:
      <<: *node-settings
      ISOBAR_NODE_NAME: south-1
      ISOBAR_NODE_SITE: south
      ISOBAR_NODE_ADVERTISE: south-1:7100

  workload:
    <<: *image
    command: workload east-1:7100 east-2:7100 west-1:7100 south-1:7100
    depends_on:
      east-1: {condition: service_healthy}
      east-2: {condition: service_healthy}
      west-1: {condition: service_healthy}
      south-1: {condition: service_healthy}

volumes:
  coordinator:
  east-1:
  east-2:
  west-1:
  south-1:
