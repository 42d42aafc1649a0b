"""Joining kits that have different owners. The two files that they exchange hold nothing secret.

The area sends its certificate and address. The coordinator answers with its own certificate, and with
the digest of a bearer token that it made for this area and keeps to itself.
"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator

from tieline.kits import identity
from tieline.kits.clashes import name_clash, number_clash
from tieline_core.errors import InputError, Problem
from tieline_core.stored import Stored, load_stored
from tieline_protocol.base import MAX_AREAS, Number
from tieline_service import kit as kits
from tieline_service.access import token_digest

ENROLMENT_FILE = "enrolment.json"
PUBLIC = 0o644

Pinnable = Annotated[kits.Certificate, AfterValidator(identity.checked_for_pinning)]


class AreaEnrolment(kits.TrustedArea, Stored):
    kind: Literal["area enrolment"] = "area enrolment"
    certificate: Pinnable


class CoordinatorEnrolment(kits.TrustedCoordinator, Stored):
    kind: Literal["coordinator enrolment"] = "coordinator enrolment"
    certificate: Pinnable
    area: Number
    area_fingerprint: str


class _AnyEnrolment(Stored, extra="ignore"):
    kind: Literal["area enrolment", "coordinator enrolment"]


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


def read_area_enrolment(path: Path) -> AreaEnrolment:
    if load_stored(_AnyEnrolment, path).kind != "area enrolment":
        raise InputError(
            Problem("is a coordinator's reply: an area takes it with `tieline kit join`", str(path))
        )
    return load_stored(AreaEnrolment, path)


def read_coordinator_enrolment(path: Path) -> CoordinatorEnrolment:
    if load_stored(_AnyEnrolment, path).kind != "coordinator enrolment":
        raise InputError(
            Problem("is an area's file: a coordinator takes it with `tieline kit enrol`", str(path))
        )
    return load_stored(CoordinatorEnrolment, path)


def area_enrolment(directory: Path) -> AreaEnrolment:
    stored = kits.read_area_kit_file(directory)
    certificate = identity.own_certificate(directory)
    return AreaEnrolment.model_construct(
        area=stored.area, name=stored.name, url=stored.url, certificate=certificate
    )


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
    if presented == identity.fingerprint(identity.own_certificate(directory)):
        raise InputError(f"the certificate given for area {entry.area} belongs to another site, this one")
    if (owner := owners.get(presented, entry.area)) != entry.area:
        raise InputError(
            f"the certificate given for area {entry.area} belongs to another site, area {owner}. If that "
            f"area has taken a new number, first run `tieline kit remove {owner}`"
        )
    if not replace and (clash := number_clash(entry, known)):
        raise InputError(clash)
    if not namesakes and (clash := name_clash(entry, known)):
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
    if reply.area_fingerprint != identity.fingerprint(identity.own_certificate(directory)):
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
    kits.AreaTokensFile(tokens={n: token for n, token in tokens.items() if n != area}).save(
        directory / kits.AREA_TOKENS_FILE
    )
    (directory / reply_file(area)).unlink(missing_ok=True)


def write_enrolments(directory: Path, role: str) -> list[Path]:
    """Write the public files that this kit's peers need, into the kit."""
    files: dict[str, Stored]
    if role == "area":
        files = {ENROLMENT_FILE: area_enrolment(directory)}
    else:
        areas = kits.read_coordinator_kit_file(directory).areas
        files = {reply_file(entry.area): coordinator_enrolment(directory, entry) for entry in areas}
    for name, enrolment in files.items():
        enrolment.save(directory / name, PUBLIC)
    return [directory / name for name in files]
