"""The fixtures that several folders use, and the order in which the folders run."""

import sys

import pytest

from tests.harness.browser import launched_chromium, watched_window
from tests.harness.cases import area_cases, example
from tests.harness.driven_clock import DrivenClock
from tests.harness.group import running_group
from tests.harness.links import links_for
from tests.harness.listeners import running_area, running_areas, running_coordinator
from tests.harness.paths import CHECKOUT
from tieline.cli import main
from tieline.kits.together import write_kits
from tieline.partition.splitting import split_case
from tieline.sources import with_example_day

BUILDS_THE_IMAGE = CHECKOUT / "tests" / "containers" / "test_example.py"


def pytest_collection_modifyitems(items):
    """Workers take files in this order. The quick ones go last, so that none ends alone on a long one.

    One file of container tests goes first and builds the image. The others would only wait for it. Pages come
    well after them all, since Chromium drops its requests whenever Docker adds a network.
    """
    order = ["image", "release", "system", "containers", "toolkit", "pages", "area", "coordinator", "shared"]
    groups = {item.path: "pages" for item in items if "chromium" in item.fixturenames}
    groups[BUILDS_THE_IMAGE] = "image"
    items.sort(key=lambda item: order.index(groups.get(item.path, item.path.parent.name)))


@pytest.fixture
def kits(tmp_path):
    write_kits(area_cases(), tmp_path / "kits")
    return tmp_path / "kits"


@pytest.fixture
def area(kits):
    with running_area(kits / "area-2") as running:
        yield running


@pytest.fixture
def areas(kits):
    """The example's areas, each listening on loopback."""
    with running_areas(kits) as running:
        yield running


@pytest.fixture(scope="module")
def shared_areas(tmp_path_factory):
    """For tests that change no data."""
    directory = tmp_path_factory.mktemp("kits")
    write_kits(area_cases(), directory)
    with running_areas(directory) as running:
        yield running


@pytest.fixture
def group(tmp_path):
    """The example, with its day, as a coordinator and three areas."""
    with running_group(tmp_path / "kits", split_case(with_example_day(example()))) as running:
        yield running


@pytest.fixture
def clock(monkeypatch):
    """It stands just before the example's day. Ask for it before any service."""
    driven = DrivenClock()
    monkeypatch.setattr("tieline_core.clock.now", driven.now)
    return driven


@pytest.fixture
def quick_heartbeats(monkeypatch):
    """The waits between a coordinator and its areas, shortened alike. Ask for it before any service."""
    for name, seconds in {
        "tieline_coordinator.scheduling.status_publisher.EVERY_S": 0.2,
        "tieline_coordinator.scheduling.status_publisher.UNDECIDED_EVERY_S": 0.1,
        "tieline_coordinator.scheduling.timekeeping.SETTLING_S": 0.2,
        "tieline_coordinator.scheduling.timekeeping.SET_BACK_CHECK_S": 0.1,
        "tieline_area.store.following.SILENT_S": 2.0,
        "tieline_area.store.following.SILENT_BEFORE_RESTART_S": 1.2,
    }.items():
        monkeypatch.setattr(name, seconds)


@pytest.fixture
def links():
    """The example's areas, in memory."""
    return links_for(example())


@pytest.fixture
def api(links, tmp_path):
    """A coordinator of `links`, listening on loopback."""
    with running_coordinator(links, tmp_path) as client:
        yield client


@pytest.fixture(scope="module")
def chromium():
    """Only for a module: while Playwright is open, its thread has a running event loop."""
    with launched_chromium() as browser:
        yield browser


@pytest.fixture
def tabs(chromium):
    with watched_window(chromium) as window:
        yield window


@pytest.fixture
def tieline(monkeypatch, capsys):
    """Runs the command in this process, checks its exit code, and returns what it printed."""

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["tieline", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = "".join(capsys.readouterr())
        assert (ended.value.code or 0) == code, printed
        return printed

    return run
