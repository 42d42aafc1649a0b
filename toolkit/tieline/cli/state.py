"""`tieline state`"""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.site_options import say
from tieline_core.text import printable

state_app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Back up and restore what one site has stored."
)

State = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", envvar="TIELINE_STATE", help="The state directory. By default, `state` in the kit."
    ),
]
Kit = Annotated[
    Path | None,
    typer.Option(metavar="DIR", envvar="TIELINE_KIT", help="The kit's directory. By default, this one."),
]
AFTERWARDS = {
    "coordinator": "Runs since then are forgotten, and the dispatch is stale until the next one. It will "
    "take the intervals since then back from the areas. Its schedule is the backup's, unless that has "
    "been stopped since: if it was changed, set it again.",
    "area": "Its data and forecast are as they were then: send any later changes again, and then "
    "confirm the data on its page. Its statement will catch up from the coordinator.",
}


@state_app.command()
def backup(
    out: Annotated[str, typer.Argument(help="A new file, a folder to put one in, or - for the output.")],
    state: State = None,
    kit: Kit = None,
    replace: Annotated[bool, typer.Option("--replace", help="Write over a file of that name.")] = False,
) -> None:
    """Copy a site's state to one file, and check the copy. The service may be running."""
    from tieline.launch.backups import STREAM, back_up, find_site, site_in_words

    manifest, where = back_up(find_site(state, kit), out, replace=replace)
    done = f"Backed up {site_in_words(manifest.role, manifest.area)} to {where}. The kit is not in it."
    if out == STREAM:
        typer.echo(printable(done), err=True)
    else:
        say(done)


@state_app.command()
def restore(
    backup: Annotated[str, typer.Argument(help="What `tieline state backup` wrote, or - for the input.")],
    state: State = None,
    kit: Kit = None,
) -> None:
    """Check a backup and put it in place, keeping what it displaces. Stop the service first."""
    from tieline.launch.backups import find_site, site_in_words
    from tieline.launch.backups import restore as restore_site
    from tieline_core.clock import in_words

    manifest, displaced = restore_site(site := find_site(state, kit), backup)
    whose, when = site_in_words(manifest.role, manifest.area), in_words(manifest.made_at.timestamp())
    say(f"Restored {whose} in {site.state}, as of {when}.", AFTERWARDS[manifest.role])
    if displaced:
        say(f"What was there is now in {displaced}. Delete that when you no longer need it.")
