"""A kit is the directory that one site runs from. It holds that site's data and keys, and no other's.

kit.json          settings, and the public certificates of the sites it trusts
identity.pem      its private key and certificate, in one file so that they change together
token             the bearer token of its own operator
area.m            an area only: its area file
forecast.csv      an area only, if it has one: its forecast
area-tokens.json  the coordinator only: its bearer token for each area
"""

import re
import ssl
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SerializerFunctionWrapHandler, field_validator, model_serializer

from tieline_core.errors import InputError, Problem
from tieline_core.stored import Stored, Strict, load_stored, read_limited
from tieline_core.text import decode_text, printable
from tieline_protocol.base import MAX_AREAS, DcModel, Number
from tieline_service.tls import pinned_context

KIT_FILE, IDENTITY_FILE, TOKEN_FILE = "kit.json", "identity.pem", "token"
AREA_FILE, FORECAST_FILE, AREA_TOKENS_FILE = "area.m", "forecast.csv", "area-tokens.json"
KIT_FILES = (KIT_FILE, IDENTITY_FILE, TOKEN_FILE, AREA_FILE, FORECAST_FILE, AREA_TOKENS_FILE)

COORDINATOR_PORT, OPERATOR_PORT, ROUNDS_PORT = 8000, 8001, 8443
COORDINATOR_SITE = "coordinator"


def area_site(area: int) -> str:
    """The name of an area's kit directory, and its host name in a generated deployment."""
    return f"area-{area}"


def checked_token(token: str) -> str:
    if not re.fullmatch(r"[!-~]{1,1024}", token):
        raise ValueError("a token is 1 to 1024 ASCII letters, digits or punctuation marks, with no spaces")
    return token


def _checked_name(name: str) -> str:
    if not name.strip() or printable(name) != name:
        raise ValueError("an area's name is one line of printable text")
    return name


def _checked_url(url: str) -> str:
    shape = re.fullmatch(r"https://([A-Za-z0-9_.-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(:[0-9]{1,5})?/?", url)
    if not shape or urlsplit(url).port == 0:
        raise ValueError("an area's address has the form https://HOST:PORT")
    return url.rstrip("/")


@lru_cache(maxsize=2 * MAX_AREAS)
def _checked_certificate(pem: str) -> str:
    shape = r"\s*-----BEGIN CERTIFICATE-----[A-Za-z0-9+/=\s]{1,8000}-----END CERTIFICATE-----\s*"
    if re.fullmatch(shape, pem, re.ASCII):
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem)
            return pem
        except ssl.SSLError:
            pass
    raise ValueError("must be exactly one certificate in PEM form")


BearerToken = Annotated[str, AfterValidator(checked_token)]
AreaName = Annotated[str, Field(max_length=200), AfterValidator(_checked_name)]
AreaUrl = Annotated[str, AfterValidator(_checked_url)]
Certificate = Annotated[str, AfterValidator(_checked_certificate)]


class AreaSettings(Strict):
    """What an area's owner allows the coordinator, and how much the area keeps."""

    dc_model: DcModel = "matpower"
    allow_newton: bool = True
    share_cost: bool = True
    allow_screening: bool = True
    audit_payloads: bool = Field(False, description="Keep every message in the audit log, in full.")
    audit_megabytes: int = Field(64, ge=1, le=1_000_000, description="The audit log's room on disk.")
    results_kept: int = Field(50, ge=1, le=10_000)
    measured_max_age_minutes: float = Field(15, gt=0, le=1e6, description="An older measurement is not used.")


_ADDED_IN_VERSION = {"allow_screening": 2, "measured_max_age_minutes": 3}


class TrustedCoordinator(Strict):
    """All that an area knows of its coordinator. None of it is secret."""

    certificate: Certificate
    token_sha256: str = Field(pattern=r"^[0-9a-f]{64}$")


class TrustedArea(Strict):
    """All that the coordinator's kit knows of an area. None of it is secret."""

    area: Number
    name: AreaName
    url: AreaUrl
    certificate: Certificate


class AreaKitFile(Stored):
    """An area's `kit.json`."""

    NEWEST_VERSION = 3

    role: Literal["area"] = "area"
    area: Number
    name: AreaName
    url: AreaUrl
    settings: AreaSettings = AreaSettings()
    coordinator: TrustedCoordinator | None = None

    @model_serializer(mode="wrap")
    def _in_the_oldest_version(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A kit with the defaults of the later settings stays readable by earlier releases."""
        fields, version = write(self), 1
        for name, added_in in _ADDED_IN_VERSION.items():
            if fields["settings"][name] == AreaSettings.model_fields[name].default:
                del fields["settings"][name]
            else:
                version = added_in
        return fields | {"version": version}


class CoordinatorKitFile(Stored):
    """The coordinator's `kit.json`, which lists the members."""

    role: Literal["coordinator"] = "coordinator"
    areas: list[TrustedArea] = Field(default_factory=list, max_length=MAX_AREAS)

    @field_validator("areas")
    @classmethod
    def _each_once(cls, areas: list[TrustedArea]) -> list[TrustedArea]:
        if len({entry.area for entry in areas}) < len(areas):
            raise ValueError("an area is listed twice")
        if len({ssl.PEM_cert_to_DER_cert(entry.certificate.strip()) for entry in areas}) < len(areas):
            raise ValueError("two areas have the same certificate")
        return areas


class AreaTokensFile(Stored):
    """The coordinator's bearer token for each area."""

    tokens: dict[int, BearerToken] = Field(default_factory=dict)


class _AnyKitFile(Stored, extra="ignore"):
    """Enough of a `kit.json` to tell whose it is."""

    NEWEST_VERSION = AreaKitFile.NEWEST_VERSION

    role: Literal["area", "coordinator"]


@dataclass(frozen=True)
class AreaKit:
    """What an area runs from, once it has joined a coordinator."""

    directory: Path
    area: int
    name: str
    settings: AreaSettings
    coordinator: TrustedCoordinator
    token: str = field(repr=False)


@dataclass(frozen=True)
class Peer:
    """How the coordinator reaches one area."""

    area: int
    name: str
    url: str
    token: str = field(repr=False)
    tls: ssl.SSLContext = field(repr=False)


@dataclass(frozen=True)
class CoordinatorKit:
    """What the coordinator runs from, with its keys loaded."""

    directory: Path
    areas: tuple[Peer, ...]
    token: str = field(repr=False)


def kit_role(directory: Path) -> Literal["area", "coordinator"]:
    if not (directory / KIT_FILE).exists():
        cause = f"is not a kit: it has no {KIT_FILE}. `tieline split` and `tieline kit` make kits"
        raise InputError(Problem(cause, str(directory)))
    return load_stored(_AnyKitFile, directory / KIT_FILE).role


def read_area_kit_file(directory: Path) -> AreaKitFile:
    if kit_role(directory) != "area":
        raise InputError(Problem("is the coordinator's kit, not an area's", str(directory)))
    return load_stored(AreaKitFile, directory / KIT_FILE)


def read_coordinator_kit_file(directory: Path) -> CoordinatorKitFile:
    if kit_role(directory) != "coordinator":
        raise InputError(Problem("is an area's kit, not the coordinator's", str(directory)))
    return load_stored(CoordinatorKitFile, directory / KIT_FILE)


def read_token(directory: Path) -> str:
    path = directory / TOKEN_FILE
    text = decode_text(read_limited(path), str(path))
    try:
        return checked_token(text.strip())
    except ValueError as error:
        raise InputError(Problem(str(error), str(path))) from None


def load_area_kit(directory: Path) -> AreaKit:
    stored = read_area_kit_file(directory)
    if stored.coordinator is None:
        cause = "has not joined a coordinator yet: give `tieline kit join` the coordinator's enrolment file"
        raise InputError(Problem(cause, str(directory)))
    token = read_token(directory)
    return AreaKit(directory, stored.area, stored.name, stored.settings, stored.coordinator, token)


def load_coordinator_kit(directory: Path, urls: dict[int, str] | None = None) -> CoordinatorKit:
    """Keys are read now, so a kit can be rotated on disk while its service runs. `urls` moves areas."""
    stored, urls = read_coordinator_kit_file(directory), urls or {}
    if not stored.areas:
        raise InputError(Problem("has no areas yet: add them with `tieline kit enrol`", str(directory)))
    tokens = load_stored(AreaTokensFile, directory / AREA_TOKENS_FILE).tokens
    peers = []
    for entry in sorted(stored.areas, key=lambda entry: entry.area):
        if entry.area not in tokens:
            cause = f"has no token for area {entry.area}: enrol that area again"
            raise InputError(Problem(cause, str(directory / AREA_TOKENS_FILE)))
        tls = pinned_context(directory / IDENTITY_FILE, entry.certificate, server=False)
        peers.append(Peer(entry.area, entry.name, urls.get(entry.area, entry.url), tokens[entry.area], tls))
    return CoordinatorKit(directory, tuple(peers), read_token(directory))
