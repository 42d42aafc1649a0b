# The built-in example: a coordinator and three utilities, with mutual TLS between them.
#
#     docker compose up
#
# builds the image, makes every key and token, runs the example once, and logs the link to each page.
# docs/how-to/deployment.md has the settings, and the route for a machine with no registry.

x-container: &container
  image: ${TIELINE_IMAGE:-tieline:example}
  pull_policy: never
  user: "10001:10001"
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-health: &health
  interval: 5s
  timeout: 10s
  start_period: 5m

x-area: &area
  <<: *container
  command: [serve, area]
  environment:
    TIELINE_TLS: "off"  # Of the page only. Rounds always use mutual TLS.
    TIELINE_SHOW_LINK: "1"
    TIELINE_KEEP_DAYS: ${TIELINE_KEEP_DAYS:-}
  healthcheck:
    <<: *health
    test: [CMD, python, -m, tieline_shared.service.probe, "8001", /livez]  # The coordinator waits for this.
  restart: unless-stopped
  depends_on:
    kits: {condition: service_completed_successfully}

services:
  # Puts each site's data and keys on that site's own volume, unless they are there already, and exits.
  kits:
    <<: *container
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${TIELINE_BASE_IMAGE:-python:3.13-slim}
    command: [kit, example, /kits]
    network_mode: none
    volumes:
      - coordinator-kit:/kits/coordinator
      - area-1-kit:/kits/area-1
      - area-2-kit:/kits/area-2
      - area-3-kit:/kits/area-3

  area-1:
    <<: *area
    networks: [area-1]
    volumes: ["area-1-kit:/kit:ro", "area-1-state:/var/lib/tieline"]

  area-2:
    <<: *area
    networks: [area-2]
    volumes: ["area-2-kit:/kit:ro", "area-2-state:/var/lib/tieline"]

  area-3:
    <<: *area
    networks: [area-3]
    volumes: ["area-3-kit:/kit:ro", "area-3-state:/var/lib/tieline"]

  coordinator:
    <<: *container
    command: [serve, coordinator]
    environment:
      TIELINE_TLS: "off"  # Of the dashboard, which is published on loopback only.
      TIELINE_SHOW_LINK: "1"
      TIELINE_PUBLIC_URL: http://127.0.0.1:${TIELINE_PORT:-8000}
      TIELINE_TOKEN: ${TIELINE_TOKEN:-}
      TIELINE_PATIENCE_S: ${TIELINE_PATIENCE_S:-}
      TIELINE_SCHEDULE: ${TIELINE_SCHEDULE:-}
      TIELINE_KEEP_DAYS: ${TIELINE_KEEP_DAYS:-}
      TIELINE_FIRST_RUN: ${TIELINE_FIRST_RUN:-1}
      no_proxy: area-1,area-2,area-3  # Docker hands the host's proxy to every container.
    ports: ["127.0.0.1:${TIELINE_PORT:-8000}:8000"]
    networks: [front, area-1, area-2, area-3]
    sysctls:
      net.ipv4.ip_forward: "0"  # It is on every network, and must not join them.
    volumes: ["coordinator-kit:/kit:ro", "coordinator-state:/var/lib/tieline"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, tieline_shared.service.probe, "8000"]
    restart: unless-stopped
    depends_on:
      area-1: {condition: service_healthy}
      area-2: {condition: service_healthy}
      area-3: {condition: service_healthy}

networks:
  front: {}
  area-1: {internal: true}
  area-2: {internal: true}
  area-3: {internal: true}

volumes:
  coordinator-kit: {}
  coordinator-state: {}
  area-1-kit: {}
  area-1-state: {}
  area-2-kit: {}
  area-2-state: {}
  area-3-kit: {}
  area-3-state: {}
