"""Data far from the area's own case gets a notice on every way in, and ordinary data gets none."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from tests.harness.cases import area_cases, changed, example
from tieline import rts_gmlc
from tieline.partition.splitting import split_case
from tieline.sources import with_example_day, with_periods
from tieline_area.api.changes import changed_case
from tieline_area.api.plausibility import Plausibility
from tieline_area.schemas.operator import Changes
from tieline_grid import columns as c
from tieline_grid.io.writing import case_text

KIT = area_cases()[1]
"""1,070 MW of load, 1,520 MW of units, a battery of 60 MW and 520 MW of ties."""


def loads(factor):
    return {"loads": [{"bus": int(bus[0]), "load_mw": factor * bus[c.PD]} for bus in KIT.bus[:12].tolist()]}


def unit(row, **fields):
    return {"generators": [{"row": row, **fields}]}


def opened(*rows):
    return {"branches": [{"row": row, "in_service": False} for row in rows]}


def notices_after(changes, kit=KIT):
    return Plausibility(changed_case(kit, Changes.model_validate(changes)), kit).notices()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (loads(1000), "check that it is in MW"),
        (loads(0.1), "load is 107.0 MW, against 1,070.0 MW in the kit's area file"),
        (loads(-1), "check its sign"),
        (loads(2), "2,140.0 MW, above the 2,100.0 MW that its units, batteries and ties can supply"),
        ({"loads": [{"bus": 207, "load_mw": 950}]}, "bus 207 is 950.0 MW, against 95.0 MW"),
        ({"loads": [{"bus": 207, "load_mw": 95e3}]}, "bus 207 (row 7 of the area file): a load of 95,000 MW"),
        (unit(9, max_mw=180e3), "max_mw of generator 9 is 180,000.0 MW, where 180.0 MW"),
        (unit(9, max_mw=1e9), "max_mw of generator 9 is unlimited"),
        (unit(6, current_mw=253e3), "current_mw of generator 6"),
        (unit(6, min_mw=4800, max_mw=4800), "its units must make 4,880.0 MW"),
        (unit(10, cost={"linear": 9000}), "offer of generator 10 reaches 9,000 $/MWh"),
        (unit(6, cost={"linear": 1e6}), "offer of generator 6 reaches 1e+06"),
        (unit(6, cost={"linear": -1e12}), "offer of generator 6 reaches -1e+12"),
        (unit(9, cost={"quadratic": 70}), "offer of generator 9 reaches 25,200"),
        (unit(8, cost={"points": [{"mw": x, "cost": y} for x, y in [(0, 0), (9, 90), (10, 9090)]]}), "9,000"),
        (
            opened(17, 18, 19),
            "joins bus 201 to the rest of the network. Still in service there: generator 6.",
        ),
        (opened(30, 31, 32), "Still in service there: generator 8."),
        (opened(26, 33), "bus 210 to the rest of the network. Still in service there: 85.0 MW of load."),
    ],
)
def test_a_wrong_value_gets_one_notice_that_names_it(changes, words):
    (notice,) = notices_after(changes)
    assert words in notice


@pytest.mark.parametrize(
    "changes",
    [
        loads(0.25),
        loads(1.6),
        {"loads": [{"bus": 203, "load_mw": 0}, {"bus": 201, "load_mw": 200}]},
        unit(6, in_service=False, max_mw=1e6, cost={"linear": 1e6}),
        unit(9, max_mw=0.01),
        unit(9, cost={"linear": 1000}),
        unit(9, cost={"linear": -150}),
        opened(17, 18, 19) | unit(6, in_service=False),
        opened(50, 51, 53, 54),
        opened(28, 23, 29),  # Bus 207 hangs on its tie.
    ],
)
def test_an_ordinary_change_gets_none(changes):
    assert notices_after(changes) == []


def test_the_days_of_the_example_and_of_rts_gmlc_get_none():
    spring = with_periods(rts_gmlc.case(), rts_gmlc.forecast(date(2020, 4, 26)))
    for part in (*split_case(with_example_day(example())), *split_case(spring)):
        assert Plausibility(part, part).notices() == []


def test_token_offers_and_a_wrong_kit_are_no_measure():
    windy = changed(KIT, "gencost", slice(3), slice(c.COST, None), [0, 0.001, 0])
    assert notices_after(unit(6, cost={"linear": 40}), windy) == []
    assert notices_after(loads(1), changed(KIT, "bus", slice(None), c.PD, 1000 * KIT.bus[:, c.PD])) == []
    wrong = changed(KIT, "gencost", 0, c.COST + 1, -1e12)
    assert "generator 6" in Plausibility(wrong, wrong).notices()[0]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"load:all": [900, 950e3]}, "time 2, the forecast's column 'load:area:2' is 950,000.0 MW"),
        ({"load:all": [900, 95]}, "time 2, the forecast's load is 95.0 MW, against 1,070.0 MW"),
        ({"load:all": [900, 900], "load:207": [90, 900]}, "column 'load:207' is 900.0 MW"),
        ({"max:9": [180e3, 170e3], "max:10": [1, 160e3]}, "not kW. Likewise column 'max:10'."),
        (
            {"max:6": [480, 120], "status:7": [1, 0], "load:207": [95, 500]},
            "1,475.0 MW, above the 1,340.0 MW",
        ),
    ],
)
def test_a_forecast_is_judged_by_column_and_period(columns, words):
    (notice,) = Plausibility(with_periods(KIT, {"time": [1, 2], **columns}), KIT).notices()
    assert words in notice


def test_a_notice_stands_until_the_data_is_corrected(area):
    def sent(method, path, **body):
        told = area.operator.request(method, path, **body).json()["notices"]
        standing = area.operator.get("/v1/area").json()["notices"]
        assert set(standing) <= set(told)
        return " ".join(standing)

    for _ in range(2):
        assert "107.0 MW" in sent("PATCH", "/v1/data", json=loads(0.1))
    assert sent("PATCH", "/v1/data", json=loads(1)) == ""
    dear = replace(KIT, gencost=KIT.gencost * np.array([1, 1, 1, 1, 1000, 1000, 1000]))
    assert "offer of generator 6" in sent("PUT", "/v1/data/file", content=case_text(dear))
    assert sent("POST", "/v1/data/reset") == ""
    assert "kW" in sent("PUT", "/v1/data/periods", content="time,load:all\n1,1070000\n")
    assert sent("DELETE", "/v1/data/periods") == ""
