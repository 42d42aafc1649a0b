"""`tieline data`"""

import shlex
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.site_options import say

data_app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Write a public test system as a case and a forecast."
)


@data_app.command("rts-gmlc")
def rts_gmlc(
    day: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], metavar="2020-MM-DD", help="Which day.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")],
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Five-minute periods, instead of the day-ahead hours.")
    ] = False,
) -> None:
    """NREL's three areas, with a day of load, wind, sun and water."""
    from tieline.rts_gmlc import CASE_FILE, FORECAST_FILE, NOTICE_FILE, write

    write(out, day.date(), real_time)
    case, forecast = (shlex.quote(str(out / name)) for name in (CASE_FILE, FORECAST_FILE))
    first_hour = " --count 12" if real_time else ""
    say(f"Wrote {CASE_FILE} and {FORECAST_FILE} in {out}.")
    say(f"The data are DOE/NREL/Alliance's: keep {NOTICE_FILE} with them, and credit them if you publish.")
    say("", f"tieline solve {case} --periods {forecast}{first_hour}")
