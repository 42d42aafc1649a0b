"""A study's result as files: JSON, CSV tables and an HTML report."""

from collections.abc import Iterator
from pathlib import Path

from tieline.report.contents import Contents
from tieline.report.page import report_html
from tieline.report.tables import TABLE_NAMES, result_table
from tieline_core.files import write_atomically


def write_outputs(result: Contents, directory: Path) -> list[Path]:
    """Writes every file, empty tables too, so that none is left over from an earlier result."""
    directory.mkdir(parents=True, exist_ok=True)
    paths = []
    for name, text in _files(result):
        paths.append(directory / name)
        write_atomically(paths[-1], text.encode(), mode=0o644)
    return paths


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
