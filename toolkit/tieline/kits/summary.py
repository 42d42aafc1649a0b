"""A kit in words, with no secrets."""

from pathlib import Path

from tieline.kits.identity import expiry, fingerprint, own_certificate
from tieline_service.certificates import certificate_notices
from tieline_service.kit import kit_role, read_area_kit_file, read_coordinator_kit_file


def describe_kit(directory: Path) -> list[str]:
    return [*_trust(directory), *certificate_notices(directory)]


def _trust(directory: Path) -> list[str]:
    role, own = kit_role(directory), _certificate(own_certificate(directory))
    if role == "coordinator":
        lines = ["The coordinator", own]
        for entry in read_coordinator_kit_file(directory).areas:
            lines += [
                f"Trusts area {entry.area}, {entry.name}, at {entry.url}",
                _certificate(entry.certificate),
            ]
        return lines
    stored = read_area_kit_file(directory)
    lines = [f"Area {stored.area}, {stored.name}, at {stored.url}", own]
    lines += [f"  {name}: {str(value).lower()}" for name, value in stored.settings]
    if stored.coordinator is None:
        return [*lines, "Has not joined a coordinator"]
    return [*lines, "Trusts the coordinator", _certificate(stored.coordinator.certificate)]


def _certificate(pem: str) -> str:
    return f"  fingerprint {fingerprint(pem)}, valid until {expiry(pem):%Y-%m-%d}"
