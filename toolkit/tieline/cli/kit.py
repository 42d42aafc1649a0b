"""`tieline kit`"""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tieline.cli import options
from tieline.cli.options import say

kit_app = options.command_group("Make, join and rotate the kits of separate owners.")

HERE = Path()
Replace = Annotated[bool, Option("--replace", help="Trust this in place of what was trusted before.")]


@kit_app.command()
def area(
    file: Annotated[Path, Argument(help="The utility's own area file.")],
    out: Annotated[Path, Option(help="The new kit's directory.")],
    url: Annotated[
        str | None,
        Option(help="Where the coordinator finds it, as https://HOST:PORT. By default https://area-N:8443."),
    ] = None,
    number: Annotated[
        int | None, Option("--area", help="The area's number, if the file does not say.")
    ] = None,
    name: Annotated[str | None, Option(help="The area's name, if the file does not say.")] = None,
    dc_model: options.DcModel = "matpower",
    newton: Annotated[
        bool, Option("--allow-newton/--refuse-newton", help="Take part in newton runs.")
    ] = True,
    cost: Annotated[bool, Option("--share-cost/--withhold-cost", help="Tell the area's total cost.")] = True,
    screening: Annotated[
        bool,
        Option("--allow-screening/--refuse-screening", help="Take part in runs with contingencies."),
    ] = True,
    contingencies: options.Contingencies = None,
    periods: options.Periods = None,
    costs: options.Costs = None,
    ramp_column: options.RampColumn = None,
    payloads: Annotated[bool, Option("--audit-payloads", help="Log every message in full.")] = False,
) -> None:
    """Make an area's kit from its area file."""
    from tieline.cli.loading import with_tables
    from tieline.kits import enrolment, identity, making
    from tieline_grid.io.cases import read_case
    from tieline_grid.io.cases.optional_fields import with_ramp_column
    from tieline_grid.validation import as_area_case, validated
    from tieline_service.kit import AreaSettings

    case = with_ramp_column(read_case(file, costs=costs), ramp_column)
    case = with_tables(as_area_case(case, number), contingencies, periods, None)
    if name is not None:
        case = validated(dataclasses.replace(case, area_names={**case.area_names, case.own_area or 0: name}))
    options.warn(*case.warnings)
    making.refuse_to_overwrite(out)
    settings = AreaSettings(
        dc_model=dc_model,
        allow_newton=newton,
        share_cost=cost,
        allow_screening=screening,
        audit_payloads=payloads,
    )
    making.make_area_kit(case, out, settings, url)
    (public,) = enrolment.write_enrolments(out)
    say(
        f"Made the kit of area {case.own_area} in {out}.",
        f"Fingerprint: {identity.own_fingerprint(out)}",
        f"Send {public} to the coordinator's owner. It holds nothing secret.",
    )


@kit_app.command()
def coordinator(directory: Annotated[Path, Argument(help="The new kit's directory.")]) -> None:
    """Make the coordinator's kit, with no areas yet."""
    from tieline.kits import identity, making

    making.refuse_to_overwrite(directory)
    making.make_coordinator_kit(directory)
    fingerprint = identity.own_fingerprint(directory)
    say(f"Made the coordinator's kit in {directory}.", f"Fingerprint: {fingerprint}")


@kit_app.command()
def enrol(
    file: Annotated[Path, Argument(help="The area's enrolment file.")],
    kit: options.Kit = HERE,
    out: Annotated[Path | None, Option(help="Where to write the reply. By default, in the kit.")] = None,
    replace: Replace = False,
) -> None:
    """Add an area to the coordinator's kit, and write the reply for that area."""
    from tieline.kits import enrolment, identity
    from tieline_service.certificates import certificate_notices
    from tieline_service.kit import read_coordinator_kit_file

    applicant = enrolment.read_enrolment(enrolment.AreaEnrolment, file)
    out = out or kit / enrolment.reply_file(applicant.area)
    enrolment.check_reply_path(out)
    before = read_coordinator_kit_file(kit)
    enrolment.enrol(kit, applicant, replace).save(out, enrolment.PUBLIC)
    holder = next((entry for entry in before.areas if entry.area == applicant.area), None)
    if holder is None:
        effect = "A running coordinator takes the area up by itself. Its ties then no longer count as open."
    elif before == read_coordinator_kit_file(kit):
        effect = "It was enrolled already, and nothing has changed."
    else:
        effect = f"This replaces {holder.name}, at {holder.url}. Restart the coordinator if it is running."
    say(
        f"Enrolled area {applicant.area}, {applicant.name}, at {applicant.url}.",
        f"Confirm its fingerprint with its owner: {identity.fingerprint(applicant.certificate)}",
        f"Send {out} to that owner, for `tieline kit join`.",
        effect,
        *certificate_notices(kit),
    )


@kit_app.command()
def renumber(
    number: Annotated[int, Argument(help="The new number, which no member has.")],
    kit: options.Kit = HERE,
) -> None:
    """Give an area that has not joined yet another number, in its kit and the kit's area file."""
    from tieline.kits import enrolment, making
    from tieline_service.kit import AREA_FILE

    old, swapped = making.renumber(kit, number)
    (public,) = enrolment.write_enrolments(kit)
    neighbour = f", and the neighbour that it called area {number} is now area {old}" if swapped else ""
    say(
        f"In {kit / AREA_FILE}, area {old} is now area {number}{neighbour}.",
        "Edit that file from now on, or give your own copy the same numbers before you upload it.",
        f"Send {public} to the coordinator's owner. The fingerprint is as it was.",
    )


@kit_app.command()
def join(
    file: Annotated[Path, Argument(help="The coordinator's reply.")],
    kit: options.Kit = HERE,
    replace: Replace = False,
) -> None:
    """Have an area's kit trust the coordinator that enrolled it."""
    from tieline.kits import enrolment, identity
    from tieline_service.certificates import certificate_notices

    reply = enrolment.read_enrolment(enrolment.CoordinatorEnrolment, file)
    enrolment.join(kit, reply, replace)
    say(
        f"Area {reply.area} has joined. Start it with `tieline serve area`, or restart it if it is running.",
        "The coordinator finds it by itself. A tie to a utility that is not a member counts as open.",
        f"Confirm the coordinator's fingerprint with its owner: {identity.fingerprint(reply.certificate)}",
        *certificate_notices(kit),
    )


@kit_app.command()
def remove(area: Annotated[int, Argument(help="The area's number.")], kit: options.Kit = HERE) -> None:
    """Take an area out of the coordinator's kit."""
    from tieline.kits import enrolment

    enrolment.remove(kit, area)
    say(
        f"Removed area {area}. A running coordinator drops it by itself, and its owner can then stop it.",
        "Its neighbours need change nothing: their ties to it count as open, and results say so.",
    )


@kit_app.command()
def rotate(
    kit: options.Kit = HERE,
    token: Annotated[bool, Option("--token", help="Replace only the operator's token.")] = False,
) -> None:
    """Replace a kit's key and certificate, or its operator's token."""
    from tieline.kits import enrolment, identity
    from tieline_service.kit import kit_role

    command = "enrol" if kit_role(kit) == "area" else "join"
    if token:
        identity.write_token(kit)
        say("Replaced the token. Restart the service; `tieline kit link` prints the new link.")
        return
    files = enrolment.rotate_keys(kit)
    say(
        f"New fingerprint: {identity.own_fingerprint(kit)}",
        f"Send each file to the other owner, for `tieline kit {command} --replace`, then restart both sides:",
        *(f"  {path}" for path in files),
    )


@kit_app.command("enrolment")
def write_enrolment(kit: options.Kit = HERE) -> None:
    """Write a kit's public enrolment files again."""
    from tieline.kits.enrolment import write_enrolments

    say(*map(str, write_enrolments(kit)))


@kit_app.command()
def show(kit: options.Kit = HERE) -> None:
    """Print who a kit is and whom it trusts, with no secrets."""
    from tieline.kits.enrolment import describe_kit

    say(*describe_kit(kit))


@kit_app.command()
def link(kit: options.Kit = HERE) -> None:
    """Print the link that opens a site's page, with its token."""
    from tieline_service.kit import kit_role, read_token
    from tieline_service.kit_settings import page_link, read_settings

    settings, role = read_settings(), kit_role(kit)
    say(page_link(settings.page_url(settings.page_port(role)), settings.page_token(role) or read_token(kit)))


@kit_app.command()
def example(directory: Annotated[Path, Argument(help="Gets a directory for each site.")]) -> None:
    """Make the joined kits of the built-in example, keeping any that exist."""
    from tieline.cli.loading import area_cases
    from tieline.kits.making import write_kits

    sites = write_kits(area_cases(None, None, None), directory)
    say(f"The kits of the coordinator, {', '.join(sites)} are ready in {directory}.")
