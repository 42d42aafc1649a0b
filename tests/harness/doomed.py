"""`python doomed.py MOMENT serve coordinator ...` is a coordinator that is killed at an exact moment.

MOMENT is `STAGE:ROUND`, `accepted`, `before-finish`, `after-finish` or `never`.
"""

import os
import signal
import sys

from tieline.cli import main
from tieline_coordinator.store.run_store import RunStore


def die_at(moment):
    def reach(now):
        if now == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    accept, record, finish = RunStore.accept, RunStore.record, RunStore.finish

    def accepting(*arguments):
        run_id = accept(*arguments)
        reach("accepted")
        return run_id

    def recording(store, number, index, progress):
        record(store, number, index, progress)
        reach(f"{progress.stage}:{progress.round}")

    def finishing(*arguments):
        reach("before-finish")
        finished = finish(*arguments)
        reach("after-finish")
        return finished

    RunStore.accept, RunStore.record, RunStore.finish = accepting, recording, finishing


if __name__ == "__main__":
    die_at(sys.argv.pop(1))
    main()
