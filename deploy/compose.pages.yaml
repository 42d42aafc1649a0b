# Publishes each area's page on loopback, for hosts that cannot reach containers (Docker Desktop, rootless):
#
#     docker compose -f compose.yaml -f deploy/compose.pages.yaml up
#
# An internal network publishes nothing, so each area gets a second one, again of its own.

services:
  area-1:
    networks: [area-1, area-1-page]
    ports: ["127.0.0.1:${TIELINE_AREA_1_PORT:-8001}:8001"]
    environment:
      TIELINE_PUBLIC_URL: http://127.0.0.1:${TIELINE_AREA_1_PORT:-8001}
  area-2:
    networks: [area-2, area-2-page]
    ports: ["127.0.0.1:${TIELINE_AREA_2_PORT:-8002}:8001"]
    environment:
      TIELINE_PUBLIC_URL: http://127.0.0.1:${TIELINE_AREA_2_PORT:-8002}
  area-3:
    networks: [area-3, area-3-page]
    ports: ["127.0.0.1:${TIELINE_AREA_3_PORT:-8003}:8001"]
    environment:
      TIELINE_PUBLIC_URL: http://127.0.0.1:${TIELINE_AREA_3_PORT:-8003}

networks:
  area-1-page: {}
  area-2-page: {}
  area-3-page: {}
