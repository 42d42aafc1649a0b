"""The periods that a run takes from a forecast, and the ramps and storage that join them."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from tests.harness.case_files import PLAIN, fields_of, read
from tests.harness.forecasts import BATTERIES, CASE, EQUIPPED, RAMPS, all_periods, loads, with_table
from tests.harness.refusals import refusal
from tieline_grid.io.cases import case_from_dict, read_case
from tieline_grid.io.forecasts import with_forecast
from tieline_grid.io.writing import case_text
from tieline_grid.periods import horizon, horizon_of, periods_of
from tieline_protocol.periods import Horizon

DATED = with_table("time,load:5,max:3\n2030-01-31 08:00,1,77\n2030-01-31 08:05,2,77\n2030-01-31 08:10,3,33")
COUNTED = with_table("time,load:5\n1,1\n2,2\n3,3")


def test_start_count_and_minutes():
    assert horizon_of(DATED) == Horizon(count=3, minutes=5, start="2030-01-31T08:00")
    for start in ("31/1/2030 8:05", datetime(2030, 1, 31, 8, 5)):
        assert loads(DATED, start=start)[:, 4].tolist() == [2, 3]
    assert horizon_of(COUNTED, "2", 1) == Horizon(count=1, minutes=60, start=2)
    assert all_periods(COUNTED, minutes=15).timetable.model_dump() == {"minutes": 15, "times": [1, 2, 3]}
    zoned = with_table("time,load:5\n2030-01-31 08:00+01:00,1\n2030-01-31 09:00+01:00,2")
    assert loads(zoned, start="2030-01-31 08:00Z")[:, 4].tolist() == [2]


@pytest.mark.parametrize(
    ("options", "field"),
    [
        *(({"start": start}, "start") for start in ("soon", "2030-02-01", 2)),
        *(({"count": count}, "count") for count in (0, 4, 1.5, True)),
        *(({"minutes": minutes}, "period_minutes") for minutes in (0, np.nan, "5", 60)),
    ],
)
def test_a_bad_option_is_named(options, field):
    assert [problem.field for problem in refusal(horizon_of, DATED, **options).problems] == [field]


def test_a_long_forecast_needs_a_count_and_a_run_has_a_size(monkeypatch):
    assert "give a count" in str(refusal(horizon_of, with_forecast(CASE, {"time": range(10_001)})))
    monkeypatch.setattr(horizon, "MAX_BUS_PERIODS", 26)
    assert "periods times buses" in str(refusal(periods_of, COUNTED, Horizon(count=3)))


@pytest.mark.parametrize(
    ("case", "asked", "message"),
    [
        (CASE, {"start": 4}, "there is no forecast, so period 4 is not covered"),
        (COUNTED, {"start": 3}, "the forecast does not cover period 4"),
        (DATED, {"count": 4}, "the forecast does not cover 2030-01-31T08:15"),
        (DATED, {"start": "2030-01-31T07:55"}, "the forecast does not cover 2030-01-31T07:55"),
        (
            DATED,
            {"start": "2030-01-31T08:01"},
            "the forecast does not cover 2030-01-31T08:01: it falls between two rows",
        ),
        (
            DATED,
            {"start": "2030-13-31T08:00"},
            "the forecast does not cover 2030-13-31T08:00, which is not a time",
        ),
        (DATED, {"minutes": 60}, "the forecast has periods of 5 minutes, not 60, from 2030-01-31T08:00"),
        (
            DATED,
            {"start": "2030-01-31T08:00Z"},
            "the forecast does not cover 2030-01-31T08:00Z: that is a date with an offset from UTC, "
            "and each of its rows has a date without an offset from UTC",
        ),
        (
            replace(read(EQUIPPED + "mpc.gen(3, 10) = 50;"), forecast=DATED.forecast),
            {"start": "2030-01-31T08:05"},
            "the forecast does not fit the present data at 2030-01-31T08:10; the area's operator can see why",
        ),
    ],
)
def test_a_refusal_for_the_coordinator_tells_only_of_times(case, asked, message):
    assert str(refusal(periods_of, case, Horizon(**{"count": 2} | asked))) == message


def test_the_first_ramp_column_that_is_set_counts():
    rates = "mpc.gen(:, 17:19) = [2 50 90; 0 50 90; 0 0 90; 0 0 0; Inf 1 1];"
    assert read(PLAIN + "mpc.gen(:, 11:19) = 0;" + rates).ramps.tolist() == [2, 5, 3, 0, 0]
    assert read(PLAIN).ramps is read(PLAIN + "mpc.gen(:, 11:21) = 0;").ramps is None


def test_every_format_and_an_area_file_keep_ramps_and_storage(tmp_path):
    gen = np.pad(CASE.gen, [(0, 0), (0, 11)])
    gen[:, 18] = [60, 0, 15, 0, 0]
    fields = fields_of(CASE) | {"gen": gen, "storage": CASE.storage}
    savemat(tmp_path / "case.mat", {"mpc": fields})
    for case in (CASE, case_from_dict(fields), read_case(tmp_path / "case.mat"), read(case_text(CASE))):
        assert case.ramps.tolist() == [2, 0, 0.5, 0, 0]
        assert_array_equal(case.storage[:, [0, 3, 4, 8]], [[5, 10, 40, 0.8], [2, 5, 8, 1]])
    for more, version in (("", 1), (RAMPS, 3), (BATTERIES, 3)):
        assert f"tieline_format = {version};" in case_text(read(PLAIN + more))


def test_storage_is_a_warning_only_without_periods():
    assert "storage units are not modelled" in CASE.warnings[0]
    assert COUNTED.warnings == ()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("mpc.gen(3, 17) = -1;", "gen row 3, ramp rate: must be positive"),
        ("mpc.gen(3, 17) = NaN;", "gen row 3, ramp rate"),
        ("mpc.storage = [1 2 3];", "17 columns"),
        ("mpc.storage = struct('a', 1);", "17 columns"),
        ("mpc.storage(2, 1) = 99;", "storage row 2, storage_bus: unknown bus 99"),
        ("mpc.storage(1, 4) = 41;", "energy (41) is above energy_rating (40)"),
        ("mpc.storage(1, 6) = -1;", "charge_rating"),
        ("mpc.storage(1, 9) = 90;", "discharge_efficiency: must be above 0 and at most 1"),
    ],
)
def test_bad_ramps_and_storage_load_and_fail_only_with_periods(edit, message):
    for case in (read(EQUIPPED + edit), read(case_text(read(EQUIPPED + edit)))):
        assert message in str(refusal(with_table, "time\n1", case))


def test_ramping_from_the_present_needs_its_dispatch():
    case = with_table("time\n1", read(EQUIPPED + "mpc.gen(1, 2) = NaN;"))
    assert "gen row 1, Pg" in str(refusal(horizon_of, case, from_current=True))
    assert "present dispatch" in str(refusal(periods_of, case, Horizon(count=1, from_current=True)))
