"""A size that is out of line with the rest of a case gets a warning, and no other does."""

import pytest

from tests.harness.case_files import PLAIN, read
from tests.harness.cases import area_cases, changed
from tieline_grid import columns as c
from tieline_grid.validation import size_notices


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("mpc.bus(5, PD) = 95e6", "bus row 5: a load of 95,000,000 MW is implausible beside the usual 70 MW"),
        ("mpc.bus(5, PD) = -95e6", "a load of -95,000,000 MW"),
        ("mpc.bus(5, PD) = 95e6; mpc.gen(1, PMAX) = Inf", "a load of 95,000,000 MW"),
        ("mpc.bus(5, PD) = 95e3", "bus row 5: a load of 95,000 MW is far beyond the 850 MW"),
        ("mpc.bus(:, PD) = 1e3 * mpc.bus(:, PD)", "likewise rows 3, 5, 6, 8, 9"),
        ("mpc.bus(:, PD) = 2000", "the total load of 18,000 MW"),
        ("mpc.gen(2, [PMIN PMAX]) = 6e7", "gen row 2: a forced output of 60,000,000 MW"),
    ],
)
def test_a_size_out_of_line_gets_one_warning(change, words):
    (warning,) = read(f"{PLAIN}define_constants; {change};").warnings
    assert words in warning


@pytest.mark.parametrize(
    "change",
    [
        "mpc.bus(:, PD) = 1e6 * mpc.bus(:, PD); mpc.gen(:, [PMIN PMAX]) = 1e6 * mpc.gen(:, [PMIN PMAX])",
        "mpc.bus(:, PD) = 2 * mpc.bus(:, PD)",
        "mpc.bus(5, [BUS_TYPE PD]) = [4 95e6]",
        "mpc.bus(:, PD) = 0",
    ],
)
def test_a_consistent_case_gets_none(change):
    assert read(f"{PLAIN}define_constants; {change};").warnings == ()


def test_an_area_counts_on_its_ties():
    area = changed(area_cases()[0], "gen", slice(None), [c.PMIN, c.PMAX], [0, 1])
    assert size_notices(area) == []
    (notice,) = size_notices(changed(area, "bus", 0, c.PD, 95e3))
    assert "95,000 MW is far beyond" in notice
