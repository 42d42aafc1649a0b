"""Four half hours of the example. A total is then neither a rate nor a sum of rates."""

from tests.harness.cases import example
from tieline.sources import with_periods

TIMES = ["2030-04-08T16:00", "2030-04-08T16:30", "2030-04-08T17:00", "2030-04-08T17:30"]
HOURS = 0.5
FORECAST = {"time": TIMES, "load:area:2": [600, 660, 850, 880], "max:3": [180, 170, 140, 120]}


def example_ahead(**changes):
    return with_periods(example(**changes), FORECAST)
