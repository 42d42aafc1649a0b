"""The program behind a local deployment: `python -m tieline.launch.child ROLE`.

It imports while its parent prepares the kits, reads one line that lists its sites, and reports on each
with lines of JSON. Given several sites it forks for each, so that the imports are paid for once.
Everything ends when standard input closes, which it does however the parent dies.
"""

import ctypes
import gc
import importlib
import json
import os
import shutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from tieline.launch.resources import STOP_WITHIN_S
from tieline.launch.serve import Role, serve
from tieline_core.errors import InputError, TielineError
from tieline_service.kit_settings import read_settings

PRELOADED = {
    "area": ("tieline_area.api.operator_routes", "tieline_area.api.round_routes"),
    "coordinator": ("tieline_coordinator.api.app",),
}
PR_SET_PDEATHSIG = 1

Report = Callable[..., None]


def main(role: Role) -> NoReturn:
    # Whatever a library prints must not be taken for a report.
    reports = os.dup(1)
    os.dup2(2, 1)
    parent = _take_standard_input()

    def report(site: int, **fields: object) -> None:
        with suppress(OSError):
            os.write(reports, json.dumps({"site": site, **fields}).encode() + b"\n")

    for module in PRELOADED[role]:
        importlib.import_module(module)
    gc.freeze()  # keeps the imported objects shared between forks, and out of every collection
    with os.fdopen(parent, "rb", closefd=False) as pipe:
        order = json.loads(pipe.readline() or '{"sites": []}') | {"parent": parent}
    if len(order["sites"]) == 1:
        _run_site(role, 0, order, report)
    _run_forks(role, order, report)


def _take_standard_input() -> int:
    """On Windows a library that looks at standard input as it loads waits for any thread that reads it."""
    pipe, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return pipe


def _run_site(role: Role, site: int, order: dict[str, Any], report: Report) -> NoReturn:
    threading.Thread(target=_end_with_parent, args=[order], daemon=True).start()
    try:
        measured = order["sites"][site].pop("measured", ())
        settings = read_settings(**order["sites"][site])
        serve(role, settings, lambda ports: report(site, pid=os.getpid(), ports=ports), measured)
    except (TielineError, OSError) as error:
        report(site, error=str(error)[:600], bad_input=isinstance(error, InputError))
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def _run_forks(role: Role, order: dict[str, Any], report: Report) -> NoReturn:
    sites = {}
    for site in range(len(order["sites"])):
        if (pid := os.fork()) == 0:
            # This reaches even a process that is paused, or deep in a solver.
            ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
            _run_site(role, site, order, report)
        sites[pid] = site
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=[order], daemon=True).start()
    while sites:
        report(sites.pop(os.wait()[0]), ended=True)
    os._exit(0)


def _end_with_parent(order: dict[str, Any]) -> None:
    farewell = os.read(order["parent"], 1)
    if not farewell and order.get("scratch"):
        # The parent died, and cannot remove the keys and data itself.
        shutil.rmtree(order["scratch"], ignore_errors=True)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(STOP_WITHIN_S - 1)
    os._exit(1)


if __name__ == "__main__":
    main("area" if sys.argv[1] == "area" else "coordinator")
