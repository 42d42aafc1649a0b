"""A study's result as files: JSON, CSV tables, and an HTML report that needs no other file."""

import hashlib
import html
import json
import re
from base64 import b64encode
from collections.abc import Iterator, Sequence
from pathlib import Path
from string import Template
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_json

from tieline.report.contents import Contents, Period
from tieline.report.tables import OF_TERMS, TABLE_NAMES, result_table
from tieline_area.schemas.results import ROW_MODELS, AreaPeriod
from tieline_area.store.timeline import timeline_of
from tieline_coordinator.api.pages import STATIC, plotly_script
from tieline_coordinator.outcome import total_penalty
from tieline_core import VERSION
from tieline_core.files import write_atomically
from tieline_core.tables import TIME
from tieline_service.app import SHARED_STATIC

HERE = Path(__file__).parent
STYLES = (*(SHARED_STATIC / f"{name}.css" for name in ("page", "widgets", "periods")), STATIC / "outcome.css")
RELATIVE_IMPORT = re.compile(r'from "\./([\w/-]+\.js)"')
BORDER_TABLES = ("areas", "ties")
MOST_INNER_ROWS = 1_000_000
"""Over all periods. Past it a browser labours, so later periods keep only their border tables."""
DECIMALS = 4


def write_outputs(result: Contents, directory: Path) -> list[Path]:
    """No file is left over from an earlier result: an empty table is written, or its old file is removed."""
    directory.mkdir(parents=True, exist_ok=True)
    paths = []
    for name, text in _files(result):
        path = directory / name
        if path.stem in OF_TERMS and text.count("\n") == 1:
            _remove_earlier(path, text)
        else:
            write_atomically(path, text.encode(), mode=0o644)
            paths.append(path)
    return paths


def _remove_earlier(path: Path, header: str) -> None:
    """A user's own `contracts.csv` has other columns, and stays."""
    if path.is_file():
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            found = file.readline(2 * len(header))
        if found.removeprefix(f"{TIME},") == header.removeprefix(f"{TIME},"):
            path.unlink()


def _files(result: Contents) -> Iterator[tuple[str, str]]:
    """One at a time, since with periods each can be tens of megabytes."""
    yield "result.json", _json(result)
    for name in TABLE_NAMES:
        yield f"{name}.csv", result_table(result, name).csv()
    yield "report.html", report_html(result)


def _json(result: Contents) -> str:
    """The periods come last, a line for each: indented, they would take twice the room."""
    if not result.periods:
        return result.model_dump_json(indent=2) + "\n"
    rest = result.model_dump_json(indent=2, exclude={"periods"}).removesuffix("\n}")
    periods = ",\n    ".join(period.model_dump_json() for period in result.periods)
    return f'{rest},\n  "periods": [\n    {periods}\n  ]\n}}\n'


def report_html(result: Contents) -> str:
    scripts = {
        "imports": json.dumps({"imports": _modules("report.js")}),
        "plotly": _text(plotly_script()) if result.history else "",
        "start": 'import "report.js";',
    }
    hashes = " ".join(f"'sha256-{_base64(hashlib.sha256(s.encode()).digest())}'" for s in scripts.values())
    data = to_json(dict(result) | packed(result), inf_nan_mode="null").decode()
    return Template(_text(HERE / "report.html")).substitute(
        scripts,
        policy=f"default-src 'none'; script-src data: {hashes}; style-src 'unsafe-inline'; img-src data:",
        case=html.escape(result.case),
        summary=html.escape(f"Status: {result.status}.{_cost(result)} {result.message}"),
        version=VERSION,
        icon=_data_url("image/svg+xml", _text(SHARED_STATIC / "icon.svg")),
        styles="\n".join(map(_text, STYLES)),
        # With no "<" in it, no name can close the script element.
        result=data.replace("<", "\\u003c"),
    )


def _cost(result: Contents) -> str:
    if result.total_cost is not None:
        return f" Total cost over all periods: {result.total_cost - total_penalty(result):,.2f} $."
    penalty = result.security.penalty if result.security else 0.0
    return "" if result.objective is None else f" Total cost: {result.objective - penalty:,.2f} $/h."


def _modules(entry: str) -> dict[str, str]:
    """An import map of `entry` and all it imports. Relative imports do not work from a data URL."""
    urls: dict[str, str] = {}
    wanted = [entry]
    while wanted:
        if (name := wanted.pop()) in urls:
            continue
        folder = "shared/" if name.startswith("shared/") else ""
        home = HERE if name == entry else SHARED_STATIC if folder else STATIC
        source = _text(home / name.removeprefix(folder))
        wanted += [folder + imported for imported in RELATIVE_IMPORT.findall(source)]
        urls[name] = _data_url("text/javascript", RELATIVE_IMPORT.sub(rf'from "{folder}\1"', source))
    return urls


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _base64(raw: bytes) -> str:
    return b64encode(raw).decode()


def _data_url(media_type: str, text: str) -> str:
    return f"data:{media_type};charset=utf-8;base64,{_base64(text.encode())}"


def packed(result: Contents) -> dict[str, Any]:
    if not result.periods or result.period_minutes is None:
        return {"periods": [], "timeline": None}
    rows = sum(len(getattr(result, name)) for name in ROW_MODELS)
    in_full = max(1, MOST_INNER_ROWS // max(rows, 1))
    first = {name: _columns(getattr(result, name)) for name in (*ROW_MODELS, *BORDER_TABLES)}
    inside = [
        AreaPeriod(time=each.time, generators=each.generators, buses=each.buses, storage=each.storage)
        for each in result.periods
    ]
    return {
        "periods": [
            _period(period, first, list(first) if position < in_full else BORDER_TABLES)
            for position, period in enumerate(result.periods)
        ],
        "timeline": timeline_of(inside, result.period_minutes),
    }


def _period(
    period: Period, first: dict[str, dict[str, list[object]]], tables: Sequence[str]
) -> dict[str, Any]:
    changes = {
        name: {
            column: [round(cell, DECIMALS) if isinstance(cell, float) else cell for cell in cells]
            for column, cells in (
                {column: list[object]() for column in first[name]} | _columns(getattr(period, name))
            ).items()
            if cells != first[name].get(column)
        }
        for name in tables
    }
    return period.model_dump(exclude=set(first)) | {"changes": changes}


def _columns(rows: Sequence[BaseModel]) -> dict[str, list[object]]:
    cells = [vars(row) for row in rows]
    return {column: [each[column] for each in cells] for column in (cells[0] if cells else ())}
