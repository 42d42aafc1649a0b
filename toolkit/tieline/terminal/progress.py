"""The rounds, as they go."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.text import Text

from tieline.terminal.printing import console, note
from tieline_coordinator.outcome import Progress
from tieline_core.phrases import megawatts

LOG_EVERY_S = 2.0
_STAGES = {"sensitivity": "Sensitivity", "opf": "OPF", "diagnosis": "Diagnosis"}


def _progress_line(progress: Progress) -> str:
    lead = f"{_STAGES[progress.stage]} round {progress.round}: "
    if progress.stage == "sensitivity":
        return f"{lead}error {progress.mismatch:.1e}"
    # Not "cost": it holds any penalty for overloads.
    objective = "" if progress.objective is None else f", objective {progress.objective:,.2f} $/h"
    return f"{lead}mismatch {megawatts(progress.mismatch)}{objective}"


@contextmanager
def live_progress() -> Iterator[Callable[[Progress], None]]:
    """One line that changes on a terminal; in a log, a line for each stage and every few seconds."""
    errors = console(stderr=True)
    if errors.is_terminal:
        with errors.status(Text("Reading the case")) as status:
            yield lambda progress: status.update(Text(_progress_line(progress)))
        return
    shown: dict[str, float] = {}

    def log(progress: Progress) -> None:
        if time.monotonic() >= shown.get(progress.stage, 0.0):
            shown[progress.stage] = time.monotonic() + LOG_EVERY_S
            note(_progress_line(progress))

    yield log
