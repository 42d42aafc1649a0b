"""The second release treats a forecast of one period like any other, and today's like a plain run."""

import pytest

import tieline
from tests.harness.cases import near
from tests.release.sites import Sites
from tests.release.versions import TODAY, only

pytestmark = only("second")
START = "2030-04-08T18:00"


@pytest.mark.parametrize("mix", ["today release today release", "release today release today"])
def test_a_mixed_group_solves_one_period(release, mix, tmp_path):
    release.run(["split", "example", "--periods", "example", "--out", tmp_path / "kits"])
    optimum = tieline.solve("example", method="central", periods="example", start=START, count=1)
    coordinator, *areas = (release if name == "release" else TODAY for name in mix.split())
    with Sites(tmp_path / "kits", tmp_path) as sites:
        for method in ("admm", "newton"):
            run = sites.group(coordinator, areas).solve(method=method, periods=1, start=START)
            assert (run["status"], run["objective"]) == ("optimal", near(optimum.objective)), run["error"]
