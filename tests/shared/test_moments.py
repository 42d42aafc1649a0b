from datetime import UTC, date, datetime, time

import numpy as np
import pandas as pd
import pytest

from tieline_core.times import moment_of, same_moment
from tieline_protocol.periods import Horizon

SPELLINGS = {
    "2030-01-31T20:05": [
        "2030-01-31 20:05",
        " 2030-01-31T20:05:00.000 ",
        "20300131T2005",
        "2030/1/31 20:05",
        "31.01.2030 20:05 Uhr",
        "31.1.2030 20.05",
        "31/01/2030 20h05",
        "1/31/2030 8:05 PM",
        "1/31/30 8:05:00\u202fp.m.",
        "31-Jan-30 20:05",
        "Thursday, January 31st, 2030 at 8:05 pm",
        "31 janvier 2030 20:05",
        "20:05 31.01.2030",
        "2030年1月31日 20:05",
        "2030-01-31 20:04:59.997",
        datetime(2030, 1, 31, 20, 5),
        np.datetime64("2030-01-31T20:05"),
        pd.Timestamp("2030-01-31 20:05"),
    ],
    "2030-03-01T00:00": [
        "2030-03-01",
        "2030-02-28 24:00",
        "1. März 2030",
        "1.3.2030",
        "Mar 1 2030 12 AM",
        date(2030, 3, 1),
    ],
    "2030-01-31T20:05:30+00:00": [
        "2030-01-31T20:05:30Z",
        "31/01/2030 20:05:30 UTC",
        datetime(2030, 1, 31, 20, 5, 30, 0, UTC),
    ],
    "2030-01-31T20:05-05:00": [
        "2030-01-31 20:05-0500",
        "Jan 31 2030 20:05 GMT-5",
        pd.Timestamp("2030-01-31 20:05", tz="America/New_York"),
    ],
    "08:00": ["8:00", "8 am", "08:00:00", time(8)],
    17: ["17", "17.0", 17, 17.0, np.int32(17)],
}


@pytest.mark.parametrize("moment", SPELLINGS)
def test_every_spelling_gives_the_one_that_the_wire_takes(moment):
    assert [moment_of(each) for each in SPELLINGS[moment]] == [moment] * len(SPELLINGS[moment])
    assert Horizon(count=1, start=moment_of(moment)).start == moment


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("01/02/2030 08:00", "day-first or month-first: 2030-02-01 or 2030-01-02"),
        ("2030-01-31 08:00 CET", "give its offset"),
        ("47514.25", "format it as"),
        *((value, "is not a time") for value in ("", "soon", "2030-02-30", "25:00", "31 Jan", "0001-01-01")),
        *((value, "is not a time") for value in (-1, True, None, pd.NaT, np.datetime64("NaT"), 10**400)),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_no_single_time_is_refused(value, cause):
    with pytest.raises(ValueError, match=cause):
        moment_of(value)


def test_the_same_instant_is_the_same_moment_only_if_both_have_offsets():
    assert same_moment("2030-01-31T08:00+01:00", "2030-01-31T07:00Z")
    assert same_moment("2030-01-31T08:00", "2030-01-31T08:00:00")
    assert same_moment(3, 3)
    assert not same_moment("2030-01-31T08:00", "2030-01-31T08:00Z")
    assert not same_moment("2030-01-31T08:00+01:00", "2030-01-31T08:00Z")
    assert not same_moment(8, "08:00")
