# A gateway, a hot-standby pair, etcd and Prometheus: docker compose up --build
# The console is at http://127.0.0.1:7411, and Prometheus at http://127.0.0.1:9090.

x-node: &node
  build: { context: ../.., dockerfile: deploy/container/Containerfile }
  volumes: ["./plant:/etc/tagway:ro", "data:/var/lib/tagway"]
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  depends_on: [etcd]

services:
  gateway:
    <<: *node
    environment: { TAGWAY_NODE: gateway }
    networks: { plant: { ipv4_address: 172.29.74.11 } }
    ports: ["127.0.0.1:7410:7410", "127.0.0.1:7411:7411"]
    # devices: [/dev/ttyUSB0]
  plc-a:
    <<: *node
    environment: { TAGWAY_NODE: plc-a }
    networks: { plant: { ipv4_address: 172.29.74.12 } }
  plc-b:
    <<: *node
    environment: { TAGWAY_NODE: plc-b }
    networks: { plant: { ipv4_address: 172.29.74.13 } }
  etcd:
    build:
      dockerfile_inline: |
        FROM debian:bookworm-slim
        RUN apt-get update && apt-get install -y --no-install-recommends etcd-server
    command:
      - etcd
      - --data-dir=/data
      - --listen-client-urls=http://0.0.0.0:2379
      - --advertise-client-urls=http://172.29.74.20:2379
    volumes: ["etcd:/data"]
    restart: unless-stopped
    networks: { plant: { ipv4_address: 172.29.74.20 } }
  prometheus:
    image: prom/prometheus:v2.53.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../alerts.yml:/etc/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped
    networks: { plant: { ipv4_address: 172.29.74.21 } }

networks:
  plant:
    ipam: { config: [{ subnet: 172.29.74.0/24 }] }

volumes:
  data:
  etcd:
