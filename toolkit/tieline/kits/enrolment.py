"""Whom a kit trusts: joining kits that have different owners, and replacing their keys.

The two files that the owners exchange hold nothing secret. The area sends its certificate and address. The
coordinator answers with its own certificate, and with the digest of a bearer token that it keeps to itself.
"""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator

from tieline.kits import identity
from tieline_core.errors import InputError, Problem
from tieline_core.stored import Stored, load_stored
from tieline_core.text import folded
from tieline_protocol.base import MAX_AREAS, Number
from tieline_service import kit as kits
from tieline_service.app import token_digest
from tieline_service.certificates import certificate_notices

ENROLMENT_FILE = "enrolment.json"
PUBLIC = 0o644
WHO_TAKES_IT = {
    "area enrolment": "is an area's file: a coordinator takes it with `tieline kit enrol`",
    "coordinator enrolment": "is a coordinator's reply: an area takes it with `tieline kit join`",
}

E = TypeVar("E", bound=Stored)
Pinnable = Annotated[kits.Certificate, AfterValidator(identity.checked_for_pinning)]


class AreaEnrolment(kits.TrustedArea, Stored):
    """What an area's owner sends to be enrolled."""

    kind: Literal["area enrolment"] = "area enrolment"
    certificate: Pinnable


class CoordinatorEnrolment(kits.TrustedCoordinator, Stored):
    """The coordinator's reply to one area's enrolment."""

    kind: Literal["coordinator enrolment"] = "coordinator enrolment"
    certificate: Pinnable
    area: Number
    area_fingerprint: str


class _AnyEnrolment(Stored, extra="ignore"):
    """Either file, read only to learn which it is."""

    kind: Literal["area enrolment", "coordinator enrolment"]


def default_url(area: int) -> str:
    return f"https://{kits.area_site(area)}:{kits.ROUNDS_PORT}"


def reply_file(area: int) -> str:
    return f"enrolment-for-{kits.area_site(area)}.json"


def check_reply_path(path: Path) -> None:
    """A reply may replace an earlier reply, and nothing else."""
    if not path.parent.is_dir():
        raise InputError(Problem("no such directory", str(path.parent)))
    with suppress(InputError):
        if not path.exists() or load_stored(_AnyEnrolment, path).kind == "coordinator enrolment":
            return
    raise InputError(Problem("exists, and is not an earlier reply: choose another name", str(path)))


def read_enrolment(model: type[E], path: Path) -> E:
    if (kind := load_stored(_AnyEnrolment, path).kind) != model.model_fields["kind"].default:
        raise InputError(Problem(WHO_TAKES_IT[kind], str(path)))
    return load_stored(model, path)


def area_enrolment(directory: Path) -> AreaEnrolment:
    stored = kits.read_area_kit_file(directory)
    pem = identity.own_certificate(directory)
    return AreaEnrolment.model_construct(area=stored.area, name=stored.name, url=stored.url, certificate=pem)


def coordinator_enrolment(directory: Path, area: kits.TrustedArea) -> CoordinatorEnrolment:
    """The reply to an area, whose token is made if it has none."""
    tokens = load_stored(kits.AreaTokensFile, directory / kits.AREA_TOKENS_FILE).tokens
    if area.area not in tokens:
        tokens = tokens | {area.area: identity.new_token()}
        kits.AreaTokensFile(tokens=tokens).save(directory / kits.AREA_TOKENS_FILE)
    return CoordinatorEnrolment.model_construct(
        certificate=identity.own_certificate(directory),
        token_sha256=token_digest(tokens[area.area]),
        area=area.area,
        area_fingerprint=identity.fingerprint(area.certificate),
    )


def enrol(
    directory: Path, applicant: AreaEnrolment, replace: bool = False, *, namesakes: bool = False
) -> CoordinatorEnrolment:
    """Have the coordinator's kit trust an area. Doing it again changes nothing."""
    stored = kits.read_coordinator_kit_file(directory)
    entry = kits.TrustedArea(**applicant.model_dump(include=set(kits.TrustedArea.model_fields)))
    identity.refuse_if_expired(entry.certificate, f"area {entry.area}")
    known = {other.area: other for other in stored.areas}
    owners = {identity.fingerprint(other.certificate): other.area for other in stored.areas}
    presented = identity.fingerprint(entry.certificate)
    if presented == identity.own_fingerprint(directory):
        raise InputError(f"the certificate given for area {entry.area} belongs to another site, this one")
    if (owner := owners.get(presented, entry.area)) != entry.area:
        raise InputError(
            f"the certificate given for area {entry.area} belongs to another site, area {owner}. If that "
            f"area has taken a new number, first run `tieline kit remove {owner}`"
        )
    if not replace and (clash := _number_clash(entry, known)):
        raise InputError(clash)
    if not namesakes and (clash := _name_clash(entry, known)):
        raise InputError(clash)
    if len(known | {entry.area: entry}) > MAX_AREAS:
        raise InputError(f"a coordinator takes at most {MAX_AREAS} areas")
    reply = coordinator_enrolment(directory, entry)
    if known.get(entry.area) != entry:
        areas = sorted((known | {entry.area: entry}).values(), key=lambda other: other.area)
        kits.CoordinatorKitFile(areas=areas).save(directory / kits.KIT_FILE)
    return reply


def join(directory: Path, reply: CoordinatorEnrolment, replace: bool = False) -> None:
    """Have an area's kit trust the coordinator. Doing it again changes nothing."""
    stored = kits.read_area_kit_file(directory)
    if reply.area != stored.area:
        raise InputError(f"this reply is for area {reply.area}, and the kit is that of area {stored.area}")
    if reply.area_fingerprint != identity.own_fingerprint(directory):
        raise InputError(
            f"the coordinator enrolled another certificate for this area: send it this kit's {ENROLMENT_FILE}"
        )
    identity.refuse_if_expired(reply.certificate, "the coordinator")
    trusted = kits.TrustedCoordinator(certificate=reply.certificate, token_sha256=reply.token_sha256)
    if stored.coordinator == trusted:
        return
    if stored.coordinator and not replace:
        raise InputError(
            "this kit has already joined a coordinator with another certificate or credential. Confirm the "
            f"fingerprint {identity.fingerprint(reply.certificate)} with the coordinator's owner, then "
            "add --replace"
        )
    stored.model_copy(update={"coordinator": trusted}).save(directory / kits.KIT_FILE)


def remove(directory: Path, area: int) -> None:
    stored = kits.read_coordinator_kit_file(directory)
    others = [entry for entry in stored.areas if entry.area != area]
    if len(others) == len(stored.areas):
        raise InputError(Problem(f"area {area} is not enrolled", str(directory)))
    kits.CoordinatorKitFile(areas=others).save(directory / kits.KIT_FILE)
    tokens = load_stored(kits.AreaTokensFile, directory / kits.AREA_TOKENS_FILE).tokens
    tokens.pop(area, None)
    kits.AreaTokensFile(tokens=tokens).save(directory / kits.AREA_TOKENS_FILE)
    (directory / reply_file(area)).unlink(missing_ok=True)


def write_enrolments(directory: Path) -> list[Path]:
    """Write the public files that this kit's peers need, into the kit."""
    files: dict[str, Stored]
    if kits.kit_role(directory) == "area":
        files = {ENROLMENT_FILE: area_enrolment(directory)}
    else:
        areas = kits.read_coordinator_kit_file(directory).areas
        files = {reply_file(entry.area): coordinator_enrolment(directory, entry) for entry in areas}
    for name, enrolment in files.items():
        enrolment.save(directory / name, PUBLIC)
    return [directory / name for name in files]


def _number_clash(entry: kits.TrustedArea, known: Mapping[int, kits.TrustedArea]) -> str | None:
    """A certificate and a name are public, so even the same area's change needs its owner's word."""
    holder = known.get(entry.area, entry)
    if holder == entry:
        return None
    presented = identity.fingerprint(entry.certificate)
    fact = f"area {entry.area} is already enrolled: it is {holder.name}, at {holder.url}"
    confirm = f"confirm the change and the fingerprint {presented} with its owner, then add --replace"
    if presented == identity.fingerprint(holder.certificate):
        return f"{fact}. This file has its certificate, with another name or address: {confirm}"
    same_name = folded(entry.name) == folded(holder.name)
    if same_name and entry.name != f"Area {entry.area}":
        return f"{fact}. This file has its name and a new certificate, as after a rotation: {confirm}"
    free = next(number for number in itertools.count(1) if number not in known)
    renumber = (
        f"its owner takes a free number with `tieline kit renumber {free}`, which also changes the kit's "
        "area file, and sends the new enrolment file"
    )
    if entry.url == holder.url and (same_name or entry.url != default_url(entry.area)):
        choice = f"If this file is another utility's, {renumber}. If the same one has a new key, {confirm}"
        return f"{fact}. {choice}"
    return f"{fact}. This file is from another utility, {entry.name}, at {entry.url}: {renumber}"


def _name_clash(entry: kits.TrustedArea, known: Mapping[int, kits.TrustedArea]) -> str | None:
    namesakes = [area for area, other in known.items() if folded(other.name) == folded(entry.name)]
    if not namesakes or entry.area in namesakes:
        return None
    return (
        f"the name {entry.name} is that of area {namesakes[0]}, and results must tell areas apart. The owner "
        f"of area {entry.area} changes `name` in its kit.json, runs `tieline kit enrolment`, and sends the "
        f"new file. If they are one utility, first run `tieline kit remove {namesakes[0]}`"
    )


def rotate_keys(directory: Path) -> list[Path]:
    """Returns the public files to send. The coordinator's tokens for its areas change with its key."""
    if kits.kit_role(directory) == "area":
        identity.write_identity(directory, kits.area_site(kits.read_area_kit_file(directory).area))
    else:
        kits.read_coordinator_kit_file(directory)  # a broken kit is refused before anything changes
        identity.write_identity(directory, kits.COORDINATOR_SITE)
        kits.AreaTokensFile().save(directory / kits.AREA_TOKENS_FILE)
    return write_enrolments(directory)


def describe_kit(directory: Path) -> list[str]:
    """In words, with no secrets."""
    role, own = kits.kit_role(directory), _certificate(identity.own_certificate(directory))
    if role == "coordinator":
        lines = ["The coordinator", own]
        for area in kits.read_coordinator_kit_file(directory).areas:
            lines += [f"Trusts area {area.area}, {area.name}, at {area.url}", _certificate(area.certificate)]
    else:
        stored = kits.read_area_kit_file(directory)
        lines = [f"Area {stored.area}, {stored.name}, at {stored.url}", own]
        lines += [f"  {name}: {str(value).lower()}" for name, value in stored.settings]
        if stored.coordinator is None:
            lines += ["Has not joined a coordinator"]
        else:
            lines += ["Trusts the coordinator", _certificate(stored.coordinator.certificate)]
    return [*lines, *certificate_notices(directory)]


def _certificate(pem: str) -> str:
    return f"  fingerprint {identity.fingerprint(pem)}, valid until {identity.expiry(pem):%Y-%m-%d}"
