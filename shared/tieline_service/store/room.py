"""Whether a state directory can take more."""

import math
import tempfile
import time
from pathlib import Path

PROBE_BYTES = 256 << 10
"""About what storing a small run takes."""
PROBE_EVERY_S = 0.5
UNEXPLAINED_FOR_S = 30.0
"""How long a failed write counts when a probe succeeds, unless another write succeeds first."""


class Room:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._probed_at, self._failed_at = -math.inf, -math.inf
        self._probed: str | None = None
        self._failure = ""

    def fault(self) -> str | None:
        now = time.monotonic()
        if now - self._probed_at > PROBE_EVERY_S:
            self._probed, self._probed_at = self._probe(), now
        return self._probed or (self._failure if now - self._failed_at < UNEXPLAINED_FOR_S else None)

    def note_failure(self, cause: str) -> None:
        self._probed, self._probed_at = self._probe(), time.monotonic()
        if self._probed is None:
            self._failure, self._failed_at = cause, time.monotonic()

    def note_success(self) -> None:
        self._failed_at = -math.inf
        if self._probed:
            self._probed_at = -math.inf

    def _probe(self) -> str | None:
        try:
            with tempfile.TemporaryFile(dir=self._directory) as file:
                file.write(bytes(PROBE_BYTES))
        except OSError as error:
            return (error.strerror or "a write failed").lower()
        return None
