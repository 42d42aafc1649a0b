"""Holds an area at a chosen round, so that a fault lands exactly there. The product has no such hook.

`python gate.py FOLDER serve area ...` is `tieline serve area ...` with the gate in front of its rounds. The
test works it through files in FOLDER, which a container mounts.
"""

import os
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

CLOCK_FILE = "GATED_AREA_CLOCK"
"""An environment variable with the file of a driven clock, if the area is to follow one."""


class Gate:
    def __init__(self, folder):
        self.folder = Path(folder)
        self._plan, self._held = self.folder / "plan", self.folder / "held"
        self._seen = Counter()

    def arm(self, nth):
        """Hold the reply to a run's `nth` request. By then the area has done that round's work."""
        draft = self.folder / "draft"
        draft.write_text(str(nth))
        draft.chmod(0o644)
        draft.replace(self._plan)

    def is_holding(self):
        return self._held.exists()

    def release(self):
        self._plan.unlink(missing_ok=True)
        self._held.unlink(missing_ok=True)

    def pass_through(self, run_id):
        """The area's side. The plan becomes the sign that it holds, so each plan is used once."""
        self._seen[run_id] += 1
        with suppress(FileNotFoundError):
            if self._seen[run_id] == int(self._plan.read_text()):
                self._plan.replace(self._held)
        while self.is_holding():
            time.sleep(0.005)


def serve_behind(gate):
    from tieline.cli import main
    from tieline_area.session.participant import Participant

    handle = Participant.handle

    def gated(participant, request):
        reply = handle(participant, request)
        gate.pass_through(request.run_id)
        return reply

    Participant.handle = gated
    main()


if __name__ == "__main__":
    if clock_file := os.environ.get(CLOCK_FILE):
        from driven_clock import follow

        follow(Path(clock_file))
    serve_behind(Gate(sys.argv.pop(1)))
