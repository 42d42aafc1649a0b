"""When the certificates in a kit hold: the site's own, and those that it trusts.

The kit is read at each call, and nothing here raises for a damaged one, so a page or a metric can always ask.
"""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

from cryptography import x509

from tieline_core.errors import InputError, Problem
from tieline_core.stored import read_limited
from tieline_protocol.base import MAX_AREAS
from tieline_service import kit as kits

log = logging.getLogger("tieline.service")

WARNED_AHEAD = timedelta(days=31)
LOG_EVERY = timedelta(days=1)
_TIME = "%Y-%m-%d %H:%M UTC"


def expiries(kit_directory: Path) -> dict[str, datetime]:
    """In UTC, by site, such as "coordinator" or "area-2". What cannot be read is only a notice."""
    found = {}
    with suppress(InputError):
        for site, _, _, end in _validities(kit_directory):
            found[site] = end
    return found


def certificate_notices(kit_directory: Path, now: datetime | None = None) -> list[str]:
    """A sentence and the next step for each one that has expired, soon will, or is not valid yet."""
    return [notice for _, notice in _findings(kit_directory, now or datetime.now(UTC))]


def log_certificates(kit_directory: Path) -> None:
    for level, notice in _findings(kit_directory, datetime.now(UTC)):
        log.log(level, notice)


async def log_certificates_daily(kit_directory: Path) -> None:
    while True:
        await asyncio.sleep(LOG_EVERY.total_seconds())
        log_certificates(kit_directory)


def _findings(directory: Path, now: datetime) -> Iterator[tuple[int, str]]:
    try:
        for site, is_own, start, end in _validities(directory):
            subject, renewal = _wording(site, is_own)
            if now < start:
                advice = "Check this machine's clock. If it is right, that of the kit's maker was not."
                yield logging.ERROR, f"{subject} is not valid until {start:{_TIME}}. {advice} {renewal}"
            elif now > end:
                yield logging.ERROR, f"{subject} expired on {end:{_TIME}}. {renewal}"
            elif now > end - WARNED_AHEAD:
                yield logging.WARNING, f"{subject} expires on {end:{_TIME}}. {renewal}"
    except InputError as error:
        yield logging.ERROR, f"The kit's certificates could not be checked: {error.problems[0]}"


def _validities(directory: Path) -> Iterator[tuple[str, bool, datetime, datetime]]:
    """Each site, whether it is the kit's own, and from when to when its certificate holds."""
    if kits.kit_role(directory) == "area":
        stored = kits.read_area_kit_file(directory)
        own = kits.area_site(stored.area)
        trusted = {kits.COORDINATOR_SITE: stored.coordinator.certificate} if stored.coordinator else {}
    else:
        areas = kits.read_coordinator_kit_file(directory).areas
        own, trusted = kits.COORDINATOR_SITE, {kits.area_site(each.area): each.certificate for each in areas}
    # Only the certificate is cached, not the key that shares its file.
    begin, end = b"-----BEGIN CERTIFICATE-----", b"-----END CERTIFICATE-----"
    inside = read_limited(directory / kits.IDENTITY_FILE).partition(begin)[2].partition(end)[0]
    yield own, True, *_dates(own, begin + inside + end)
    for site, pem in trusted.items():
        yield site, False, *_dates(site, pem.encode())


@lru_cache(maxsize=2 * MAX_AREAS)
def _dates(site: str, pem: bytes) -> tuple[datetime, datetime]:
    try:
        certificate = x509.load_pem_x509_certificate(pem)
    except (ValueError, x509.InvalidVersion):
        cause = f"that of {site} is damaged; its owner makes a new one with `tieline kit rotate`"
        raise InputError(Problem(cause)) from None
    return certificate.not_valid_before_utc, certificate.not_valid_after_utc


def _wording(site: str, is_own: bool) -> tuple[str, str]:
    """What to call a certificate, and how to renew it."""
    whose, verb = ("the coordinator", "join") if site == kits.COORDINATOR_SITE else (site, "enrol")
    rest = f"`tieline kit {verb} --replace`, and restart both sides."
    if is_own:
        return "This site's certificate", f"Run `tieline kit rotate`, send out what it writes for {rest}"
    subject = f"The certificate of {whose.replace('-', ' ')}"
    return subject, f"Have its owner run `tieline kit rotate`, take the new file with {rest}"
