"""What `tieline up` does: a local deployment, until interrupted."""

import asyncio
import signal
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tieline.launch.client import api_client, fetch
from tieline.launch.first_run import headline, run_once
from tieline.launch.local import LOOPBACK, Deployment, local_deployment
from tieline.launch.play import play
from tieline.report.joining import joined_interfaces, joined_security
from tieline.terminal import EXIT_CODES, note, show_tables
from tieline_area.results.schema import AreaResult
from tieline_coordinator.outcome import Outcome
from tieline_core.errors import InputError, Problem, TielineError
from tieline_core.text import printable
from tieline_grid.case import Case
from tieline_grid.io.cases import read_case
from tieline_grid.io.forecasts.writing import kit_table
from tieline_grid.io.writing import case_text
from tieline_grid.unlimited import without_huge_limits
from tieline_protocol import DcModel
from tieline_service import kit as kits
from tieline_service.server import bind

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def usable_port(wanted: int | None) -> int:
    """A port that was asked for must be free. The default gives way to any free one."""
    port = kits.COORDINATOR_PORT if wanted is None else wanted
    try:
        bind(LOOPBACK, port).close()
    except TielineError:
        if wanted is not None:
            raise
        return 0
    return port


def holds_kits(directory: Path | None) -> bool:
    return directory is not None and (directory / kits.COORDINATOR_SITE / kits.KIT_FILE).exists()


def check_same_case(
    directory: Path, cases: Sequence[Case], dc_model: DcModel | None, forecasts: bool = False
) -> None:
    """Kits are never overwritten, so a case that differs from theirs would be silently ignored."""
    found = {path.parent.name: path.parent for path in directory.glob(f"area-*/{kits.KIT_FILE}")}
    given = {kits.area_site(case.own_area or 0): case for case in cases}
    for site, folder in found.items():
        other_model = dc_model not in (None, kits.read_area_kit_file(folder).settings.dc_model)
        other_case = cases and not (site in given and _same(given[site], folder / kits.AREA_FILE))
        if other_model or other_case or (forecasts and not _same_forecast(given[site], folder)):
            cause = (
                "holds the kits of another case, partition, forecast, list of contingencies or DC model. "
                "Leave those out to run it as it is"
            )
            raise InputError(Problem(f"{cause}, or choose a new directory", str(directory)))


def _same(case: Case, path: Path) -> bool:
    # Names change no result, and kits of earlier releases have none for their equipment.
    given, kept = (
        replace(each, name="", equipment_names={})
        for each in (case, without_huge_limits(read_case(path), shared=True))
    )
    if kept.ramps is None and not len(kept.storage):
        # Nor have they ramps or storage.
        rows = {table: rows for table, rows in given.whole_rows.items() if table != "storage"}
        given = replace(given, ramps=None, storage=kept.storage, whole_rows=rows)
    return case_text(given) == case_text(kept)


def _same_forecast(case: Case, kit: Path) -> bool:
    path = kit / kits.FORECAST_FILE
    return case.forecast is not None and path.exists() and path.read_bytes() == kit_table(case.forecast)


def run_up(
    cases: Sequence[Case],
    directory: Path | None,
    dc_model: DcModel,
    port: int,
    *,
    first_run: Mapping[str, object] | None,
    stay: bool,
    replay: Mapping[str, object] | None = None,
    say: Callable[[str], None],
) -> int:
    """Returns the exit code. `first_run` has the options of a run to make at once, and
    `replay` is a schedule to play.
    """

    async def operate() -> int:
        async with local_deployment(cases, directory, dc_model, port) as deployment:
            if first_run is not None:
                async with api_client(deployment.coordinator.url, deployment.coordinator.token) as client:
                    finished = await run_once(client, first_run)
                say(headline(finished))
                if finished.outcome and finished.status == "optimal":
                    await _show_run(deployment, finished.id, finished.outcome)
                if not stay:
                    return EXIT_CODES.get(finished.status, 1)
                say("")
            say(_links(deployment))
            watching = asyncio.create_task(deployment.supervise())
            try:
                if replay is not None:
                    async with api_client(deployment.coordinator.url, deployment.coordinator.token) as client:
                        whole = await play(client, replay, say)
                    if not stay:
                        return 0 if whole else 1
                await watching
            finally:
                watching.cancel()
        return 0

    async def until_signalled() -> int:
        task, loop = asyncio.create_task(operate()), asyncio.get_running_loop()
        for number in STOP_SIGNALS:
            if (
                number != getattr(signal, "SIGHUP", None) or signal.getsignal(number) != signal.SIG_IGN
            ):  # nohup
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(task.cancel))
        with suppress(asyncio.CancelledError):
            return await task
        return 0 if stay else 1

    return asyncio.run(until_signalled())


async def _show_run(deployment: Deployment, run_id: str, outcome: Outcome) -> None:
    """Only the areas know their interfaces and the constraints on their own lines."""
    parts = []
    try:
        for area in deployment.areas:
            async with api_client(area.url, area.token) as client:
                parts.append(await fetch(client, AreaResult, f"/v1/results/{run_id}"))
    except TielineError as error:
        note(f"warning: constraints and interfaces are left out, as an area gave no result: {error}")
        show_tables(outcome.model_copy(update={"security": None}))
        return
    security = outcome.security and joined_security(outcome.security, parts)
    show_tables(outcome.model_copy(update={"security": security}), joined_interfaces(parts))


def _links(deployment: Deployment) -> str:
    pages = [("Dashboard", deployment.coordinator.link)]
    pages += [(printable(area.name), area.link) for area in deployment.areas]
    width = max(len(name) for name, _ in pages)
    lines = [f"  {name:<{width}}  {link}" for name, link in pages]
    return "\n".join(
        ["Tieline is up. Each link holds that site's token.", "", *lines, "", "Press Ctrl-C to stop."]
    )
