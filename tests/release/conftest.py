import os

import pytest

from tests.release.grid import write_case
from tests.release.versions import COMMIT, history_has_release, install_release


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    if not history_has_release():
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(
            f"the history lacks the release, commit {COMMIT}; a shallow clone needs git fetch --unshallow"
        )
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    return install_release(shared / "release")


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("case") / "triangle.m")


@pytest.fixture(scope="session")
def split_kits(release, case, tmp_path_factory):
    """The kits that the release's `split` wrote. Tests share them, so copy them to change them."""
    kits = tmp_path_factory.mktemp("split") / "kits"
    release.run(["split", case, "--out", kits])
    return kits
