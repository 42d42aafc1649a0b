import sys

import pytest

from tests.sites.harness import area_cases, running_area, running_areas
from tieline.cli import main
from tieline.kits import write_kits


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
