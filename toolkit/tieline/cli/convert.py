"""`tieline convert`"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import site_options as options
from tieline.cli.case_options import CASE_HELP, Costs, RampColumn
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import counted
from tieline_core.text import printable

_FUNCTION_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")


def convert(
    case: Annotated[str, typer.Argument(help=CASE_HELP)],
    out: Annotated[Path, typer.Argument(help="The .m file to write.")],
    costs: Costs = None,
    ramp_column: RampColumn = None,
) -> None:
    """Write a case as a MATPOWER file."""
    from tieline.sources import load_any_case
    from tieline_grid.io.cases.period_fields import with_ramp_column
    from tieline_grid.io.exporting import matpower_text

    _check_target(Path(case), out)
    loaded = with_ramp_column(load_any_case(case, costs), ramp_column)
    text, differences = matpower_text(replace(loaded, name=out.stem))
    if not _FUNCTION_NAME.fullmatch(out.stem):
        differences.append(
            f"MATLAB cannot load a file called {out.name}: its name must begin with a letter, and hold up to "
            "63 letters, digits and underscores"
        )
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(text.encode())
    except OSError as error:
        raise InputError(Problem(f"cannot be written: {error.strerror}", printable(str(out)))) from None
    for warning in (*loaded.warnings, *differences):
        typer.echo(f"warning: {printable(warning)}", err=True)
    sizes = counted(len(loaded.bus), "bus", "buses"), counted(len(loaded.gen), "generator")
    options.say(f"Wrote {out}: {', '.join(sizes)}, {counted(len(loaded.branch), 'branch', 'branches')}.")


def _check_target(case: Path, out: Path) -> None:
    if out.suffix != ".m":
        raise InputError(Problem("the name of a MATPOWER file must end in .m", printable(str(out))))
    if out.resolve() in (case.resolve(), Path(f"{case}.m").resolve()):
        raise InputError(Problem("this is the case itself; choose another name", printable(str(out))))
