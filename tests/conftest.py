"""The fixtures that several folders use, the order in which files run, and which tests are quick."""

import gc
import os
import sys

import pytest
from threadpoolctl import threadpool_limits

from tests.harness.browser import launched_chromium, watched_window
from tests.harness.cases import area_cases, example
from tests.harness.driven_clock import DrivenClock
from tests.harness.group import running_group
from tests.harness.links import links_for
from tests.harness.listeners import running_area, running_areas, running_coordinator
from tests.harness.paths import CHECKOUT
from tieline.cli import main
from tieline.kits.making import write_kits
from tieline.launch.resources import ONE_THREAD
from tieline.partition.splitting import split_case
from tieline.sources import with_example_day

ORDER = [
    "containers/test_example.py",  # It builds the image, for which the other container tests would only wait.
    "system/test_references.py",
    "system/test_secure_references.py",
    "system/test_restores.py",
    "system/test_installed.py",
    "system/test_bad_days.py",
    "release",
    "containers",
    "system",
    "toolkit",
    "pages",  # Well after the containers, since Chromium drops its requests whenever Docker adds a network.
]
"""Workers take files in this order, and then all others. The longest go first, so that none ends alone."""
SLOW_FOLDERS = {"containers", "release", "system", "toolkit"}
SLOW_FIXTURES = {"api", "area", "areas", "chromium", "group", "shared_areas"}
MARKERS = {
    "quick": "is in `make quick`, as is every test outside SLOW_FOLDERS that has none of SLOW_FIXTURES",
    "slow": "is left out of `make quick`",
    "long": "is part of a sweep that `make test` leaves to `make test-long`",
}


def pytest_configure(config):
    for name, meaning in MARKERS.items():
        config.addinivalue_line("markers", f"{name}: {meaning}")
    # Here and in every process that a test starts, idle threads would spin on the other workers' cores.
    os.environ.update(ONE_THREAD)
    threadpool_limits(1)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    with_pages = {item.path for item in items if "chromium" in item.fixturenames}

    def place(item):
        path = item.path.relative_to(CHECKOUT / "tests")
        names = path.as_posix(), "pages" if item.path in with_pages else path.parts[0]
        return next((ORDER.index(name) for name in names if name in ORDER), len(ORDER))

    items.sort(key=place)
    for item in items:
        is_slow = item.path.parent.name in SLOW_FOLDERS or SLOW_FIXTURES.intersection(item.fixturenames)
        if not (is_slow or item.get_closest_marker("slow") or item.get_closest_marker("long")):
            item.add_marker("quick")


def pytest_collection_finish():
    gc.freeze()  # so that no later collection walks through all that was imported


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
        "tieline_coordinator.scheduling.runner.SETTLING_S": 0.2,
        "tieline_coordinator.scheduling.runner.SET_BACK_CHECK_S": 0.1,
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
