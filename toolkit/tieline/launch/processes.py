"""Child processes that each serve one site, and that never outlive this process."""

import asyncio
import json
import os
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tieline.launch.blas import ONE_THREAD
from tieline_core.errors import InputError, TielineError
from tieline_service.kit_settings import Settings

STOP_WITHIN_S = 5.0
CAN_FORK = sys.platform == "linux"


@dataclass
class SiteProcess:
    settings: Mapping[str, Any]
    pid: int = 0
    ports: list[int] = field(default_factory=list)
    fault: TielineError | None = None
    settled: asyncio.Event = field(default_factory=asyncio.Event)
    """It is serving, or has failed to start."""
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Group:
    """Starts importing at once, and serves once it is told which sites."""

    def __init__(self, role: str) -> None:
        self._process = subprocess.Popen(
            # -P: a stray module in the working directory must not be imported.
            [sys.executable, "-P", "-m", "tieline.launch.child", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment(),
            **_out_of_reach_of_ctrl_c(),
        )
        self._sites: list[SiteProcess] = []
        self._reader: threading.Thread | None = None

    async def serve(self, sites: Sequence[Mapping[str, Any]], scratch: Path | None) -> list[SiteProcess]:
        """Returns when all are serving. `scratch` is removed if this process dies."""
        self._sites = [SiteProcess(settings) for settings in sites]
        self._reader = threading.Thread(target=self._read, args=[asyncio.get_running_loop()], daemon=True)
        self._reader.start()
        self._tell(json.dumps({"sites": sites, "scratch": scratch}, default=str) + "\n")
        for site in self._sites:
            await site.settled.wait()
            if not site.pid:
                raise site.fault or TielineError(
                    f"the process of {Path(site.settings['kit']).name} did not start"
                )
        return self._sites

    def ask_to_stop(self) -> None:
        assert self._process.stdin
        if not self._sites:
            self._process.kill()
        if not self._process.stdin.closed:
            self._tell("." * (len(self._sites) + 1))  # a farewell for each process that listens
            with suppress(OSError):
                self._process.stdin.close()

    def wait(self) -> None:
        assert self._process.stdout
        try:
            self._process.wait(STOP_WITHIN_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._reader:
            self._reader.join(STOP_WITHIN_S)
        self._process.stdout.close()

    def _tell(self, text: str) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the reader finds out that it is dead
            self._process.stdin.write(text.encode())
            self._process.stdin.flush()

    def _read(self, loop: asyncio.AbstractEventLoop) -> None:
        assert self._process.stdout
        with suppress(RuntimeError):  # the loop may be closed by now
            for line in self._process.stdout:
                loop.call_soon_threadsafe(self._note, json.loads(line))
            self._process.wait()
            for site in range(len(self._sites)):
                loop.call_soon_threadsafe(self._note, {"site": site, "ended": True})

    def _note(self, report: dict[str, Any]) -> None:
        site = self._sites[report["site"]]
        if "pid" in report:
            site.pid, site.ports = report["pid"], report["ports"]
        elif "error" in report:
            site.fault = (InputError if report["bad_input"] else TielineError)(report["error"])
        else:
            site.ended.set()
        site.settled.set()


def _out_of_reach_of_ctrl_c() -> dict[str, Any]:
    """It must reach only the parent, which stops its children in order."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _environment() -> dict[str, str]:
    """The parent sets all that `Settings` holds, so that no site sees another's token."""
    ours = {f"TIELINE_{name}".upper() for name in Settings.model_fields}
    ours.add("HTTPS_PROXY")  # every site is on this machine
    inherited = {name: value for name, value in os.environ.items() if name.upper() not in ours}
    return inherited | ONE_THREAD
