"""What `tieline split` writes, run as it stands."""

import os

from tests.harness.commands import prepare
from tests.harness.rest import assert_optimum
from tests.harness.stack import Stack

CASE73_OPTIMUM = 183003.7209


def test_a_split_case73_gives_the_central_optimum(base_image, tmp_path):
    directory = tmp_path / "sites of $USER"
    prepare("split", "case73_ieee_rts", "--out", directory)
    with Stack(directory, base_image) as stack:
        stack.up()
        assert_optimum(stack.coordinator().solve(), CASE73_OPTIMUM)
        for area in ("area-1", "area-2", "area-3"):
            assert stack.inside(area, "id", "-u") == str(os.getuid() or 10001)
            assert (
                stack.inside(area, "cat", "/kit/area.m") == (directory / area / "area.m").read_text().strip()
            )
            assert {mount["Destination"] for mount in stack.inspect(area)["Mounts"]} == {
                "/kit",
                "/var/lib/tieline",
            }
