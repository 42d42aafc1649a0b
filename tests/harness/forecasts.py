"""A small case with names, ramps and a battery, and ways to see what a forecast makes of it."""

import numpy as np

from tests.harness.case_files import PLAIN, read
from tieline_grid.io.forecasts import opened_forecast, with_forecast_file
from tieline_grid.periods import horizon_of, periods_of

NAMES = "mpc.gen_name = {'Dam'; 'Wind Süd'; 'Coal, old'; 'Twin'; 'Twin'};\n"
RAMPS = "mpc.gen(:, 11:21) = 0; mpc.gen(:, 17) = [2 0 0 0 0]'; mpc.gen(:, 18) = [20 0 5 0 0]';\n"
BATTERIES = (
    "mpc.storage = [\n5 0 0 10 40 20 25 0.9 0.8 0 0 0 0 0 0 0 1;\n2 0 0 5 8 4 4 1 1 0 0 0 0 0 0 0 1];\n"
)
EQUIPPED = PLAIN + NAMES + RAMPS + BATTERIES
CASE = read(EQUIPPED)


def with_table(table, case=CASE):
    return with_forecast_file(
        case, opened_forecast(table.encode() if isinstance(table, str) else table, "f.csv")
    )


def all_periods(case, **options):
    return periods_of(case, horizon_of(case, **options))


def loads(case, **options):
    """Periods by buses."""
    return np.array([each.bus[:, 2] for each in all_periods(case, **options).cases])


def units(case, column, **options):
    return np.array([each.gen[:, column] for each in all_periods(case, **options).cases])
