"""A clock that tests move by hand, in this process or in services that they start.

`python driven_clock.py FILE serve ...` is a service that takes the time from FILE.
"""

import importlib
import os
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

EXAMPLE_DAY = datetime(2030, 4, 8, tzinfo=UTC).timestamp()
SITE = "DRIVEN_CLOCK_SITE"
"""An environment variable with the name by which `skew` knows a service."""


class DrivenClock:
    def __init__(self, start=EXAMPLE_DAY - 1, file=None):
        self.file = file
        self.set(start)

    def set(self, seconds):
        self._seconds = seconds
        if self.file:
            _write(self.file, seconds)

    def advance(self, seconds):
        self.set(self._seconds + seconds)

    def skew(self, site, seconds):
        """That service's clock is then ahead by so much. `now` stays the true time."""
        _write(self.file.with_suffix(f".{site}"), seconds)

    def text(self):
        return datetime.fromtimestamp(self._seconds, UTC).isoformat()

    def now(self):
        return self._seconds


def _write(file, seconds):
    (partial := file.with_suffix(".next")).write_text(repr(seconds))
    partial.replace(file)


def follow(file):
    """In a service."""
    importlib.import_module("tieline")
    # The second release keeps its clock elsewhere.
    clock = importlib.import_module(
        "tieline_core.clock" if "tieline_core" in sys.modules else "tieline_shared.clock"
    )

    def now():
        skew = 0.0
        with suppress(KeyError, FileNotFoundError):
            skew = float(file.with_suffix(f".{os.environ[SITE]}").read_text())
        return float(file.read_text()) + skew

    clock.now = now


if __name__ == "__main__":
    from tieline.cli import main

    follow(Path(sys.argv.pop(1)))
    main()
