"""What a case looks ahead to: its own data where it has any, and otherwise a seeded profile."""

from datetime import date
from pathlib import Path

from tieline import rts_gmlc
from tieline.bench.profiles import seeded
from tieline.bench.suite import RTS_DAY, RTS_HOUR, Entry
from tieline_grid.case import Case
from tieline_grid.periods import with_forecast
from tieline_protocol import DcModel
from tieline_protocol.periods import Horizon

RTS_DATE, RTS_EVENING = date(2020, 7, 15), "2020-07-15T17:00"
TEXAS = "case_ACTIVSg2000"
TEXAS_START = 5357
"""Its twelfth hour is the year's peak. The year's first hours have less load than the minimum outputs."""


def looking_ahead(
    case: Case, entry: Entry, minutes: float, seed: int, dc_model: DcModel
) -> tuple[Case, Horizon]:
    assert entry.periods
    if entry.case == RTS_DAY:
        return with_forecast(case, rts_gmlc.forecast(RTS_DATE)), Horizon(count=entry.periods)
    if entry.case == RTS_HOUR:
        table = rts_gmlc.forecast(RTS_DATE, real_time=True)
        return with_forecast(case, table), Horizon(count=entry.periods, start=RTS_EVENING)
    if entry.case == TEXAS and entry.source:
        scenario = Path(entry.source).with_name("scenarios_ACTIVSg2000.m")
        return with_forecast(case, scenario), Horizon(count=entry.periods, minutes=minutes, start=TEXAS_START)
    case, table = seeded(case, entry.periods, minutes, seed, dc_model)
    return with_forecast(case, table), Horizon(count=entry.periods, minutes=minutes)
