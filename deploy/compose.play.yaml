# Plays the example's day on a quickened clock, an hour in every four seconds:
#
#     docker compose -f compose.yaml -f deploy/compose.play.yaml up
#
# It plays once. The dashboard can set it going again.

services:
  coordinator:
    environment:
      TIELINE_FIRST_RUN: "0"
      TIELINE_SCHEDULE: >-
        {"every_seconds": 4, "intervals": 24,
        "options": {"periods": 6, "period_minutes": 60, "start": "00:00", "contingencies": true,
        "shed_cost": 10000, "offer_cap": 2000, "offer_floor": -500}}
