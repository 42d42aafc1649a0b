"""Joining kits that have different owners. The two files that they exchange hold nothing secret.

The area sends its certificate and address. The coordinator answers with its own certificate, and with
the digest of a bearer token that it made for this area and keeps to itself.
"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator

from tieline.kits.identity import (
    checked_for_pinning,
    fingerprint,
    new_token,
    own_certificate,
    refuse_if_expired,
)
from tieline_shared.errors import InputError, Problem
from tieline_shared.kit import (
    AREA_TOKENS_FILE,
    KIT_FILE,
    AreaTokensFile,
    Certificate,
    CoordinatorKitFile,
    TrustedArea,
    TrustedCoordinator,
    area_site,
    read_area_kit_file,
    read_coordinator_kit_file,
)
from tieline_shared.service.gate import token_digest
from tieline_shared.stored import Stored, load_stored
from tieline_shared.wire.base import MAX_AREAS, Number

ENROLMENT_FILE = "enrolment.json"
PUBLIC = 0o644

Pinnable = Annotated[Certificate, AfterValidator(checked_for_pinning)]


class AreaEnrolment(TrustedArea, Stored):
    kind: Literal["area enrolment"] = "area enrolment"
    certificate: Pinnable


class CoordinatorEnrolment(TrustedCoordinator, Stored):
    kind: Literal["coordinator enrolment"] = "coordinator enrolment"
    certificate: Pinnable
    area: Number
    area_fingerprint: str


class _AnyEnrolment(Stored, extra="ignore"):
    kind: Literal["area enrolment", "coordinator enrolment"]


def reply_file(area: int) -> str:
    return f"enrolment-for-{area_site(area)}.json"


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
    stored = read_area_kit_file(directory)
    certificate = own_certificate(directory)
    return AreaEnrolment.model_construct(
        area=stored.area, name=stored.name, url=stored.url, certificate=certificate
    )


def coordinator_enrolment(directory: Path, area: TrustedArea) -> CoordinatorEnrolment:
    """The reply to an area, whose token is made if it has none."""
    tokens = load_stored(AreaTokensFile, directory / AREA_TOKENS_FILE).tokens
    if area.area not in tokens:
        tokens = tokens | {area.area: new_token()}
        AreaTokensFile(tokens=tokens).save(directory / AREA_TOKENS_FILE)
    return CoordinatorEnrolment.model_construct(
        certificate=own_certificate(directory),
        token_sha256=token_digest(tokens[area.area]),
        area=area.area,
        area_fingerprint=fingerprint(area.certificate),
    )


def enrol(directory: Path, applicant: AreaEnrolment, replace: bool = False) -> CoordinatorEnrolment:
    """Have the coordinator's kit trust an area. Doing it again changes nothing."""
    stored = read_coordinator_kit_file(directory)
    entry = TrustedArea(**applicant.model_dump(include=set(TrustedArea.model_fields)))
    refuse_if_expired(entry.certificate, f"area {entry.area}")
    known = {other.area: other for other in stored.areas}
    owners = {fingerprint(other.certificate): other.area for other in stored.areas}
    presented = fingerprint(entry.certificate)
    if (
        presented == fingerprint(own_certificate(directory))
        or owners.get(presented, entry.area) != entry.area
    ):
        raise InputError(f"the certificate given for area {entry.area} belongs to another site")
    # A certificate is public, so anyone could send it with another address or name.
    if known.get(entry.area, entry) != entry and not replace:
        raise InputError(
            f"area {entry.area} is already enrolled with another certificate, name or address. Confirm the "
            f"change and the fingerprint {presented} with its owner, then add --replace"
        )
    if len(known | {entry.area: entry}) > MAX_AREAS:
        raise InputError(f"a coordinator takes at most {MAX_AREAS} areas")
    reply = coordinator_enrolment(directory, entry)
    if known.get(entry.area) != entry:
        areas = sorted((known | {entry.area: entry}).values(), key=lambda other: other.area)
        CoordinatorKitFile(areas=areas).save(directory / KIT_FILE)
    return reply


def join(directory: Path, reply: CoordinatorEnrolment, replace: bool = False) -> None:
    """Have an area's kit trust the coordinator. Doing it again changes nothing."""
    stored = read_area_kit_file(directory)
    if reply.area != stored.area:
        raise InputError(f"this reply is for area {reply.area}, and the kit is that of area {stored.area}")
    if reply.area_fingerprint != fingerprint(own_certificate(directory)):
        raise InputError(
            f"the coordinator enrolled another certificate for this area: send it this kit's {ENROLMENT_FILE}"
        )
    refuse_if_expired(reply.certificate, "the coordinator")
    trusted = TrustedCoordinator(certificate=reply.certificate, token_sha256=reply.token_sha256)
    if stored.coordinator == trusted:
        return
    if stored.coordinator and not replace:
        raise InputError(
            "this kit has already joined a coordinator with another certificate or credential. Confirm the "
            f"fingerprint {fingerprint(reply.certificate)} with the coordinator's owner, then add --replace"
        )
    stored.model_copy(update={"coordinator": trusted}).save(directory / KIT_FILE)


def remove(directory: Path, area: int) -> None:
    stored = read_coordinator_kit_file(directory)
    others = [entry for entry in stored.areas if entry.area != area]
    if len(others) == len(stored.areas):
        raise InputError(Problem(f"area {area} is not enrolled", str(directory)))
    CoordinatorKitFile(areas=others).save(directory / KIT_FILE)
    tokens = load_stored(AreaTokensFile, directory / AREA_TOKENS_FILE).tokens
    AreaTokensFile(tokens={n: token for n, token in tokens.items() if n != area}).save(
        directory / AREA_TOKENS_FILE
    )
    (directory / reply_file(area)).unlink(missing_ok=True)


def write_enrolments(directory: Path, role: str) -> list[Path]:
    """Write the public files that this kit's peers need, into the kit."""
    files: dict[str, Stored]
    if role == "area":
        files = {ENROLMENT_FILE: area_enrolment(directory)}
    else:
        areas = read_coordinator_kit_file(directory).areas
        files = {reply_file(entry.area): coordinator_enrolment(directory, entry) for entry in areas}
    for name, enrolment in files.items():
        enrolment.save(directory / name, PUBLIC)
    return [directory / name for name in files]
