"""Why an area cannot simply be enrolled beside those that are, and what its owner should do."""

import itertools
import unicodedata
from collections.abc import Mapping

from tieline.kits.identity import fingerprint
from tieline.kits.making import default_url
from tieline_service.kit import TrustedArea


def number_clash(entry: TrustedArea, known: Mapping[int, TrustedArea]) -> str | None:
    """A certificate and a name are public, so even the same area's change needs its owner's word."""
    holder = known.get(entry.area, entry)
    if holder == entry:
        return None
    presented = fingerprint(entry.certificate)
    held = f"area {entry.area} is already enrolled: it is {holder.name}, at {holder.url}"
    confirm = f"confirm the change and the fingerprint {presented} with its owner, then add --replace"
    if presented == fingerprint(holder.certificate):
        return f"{held}. This file has its certificate, with another name or address: {confirm}"
    same_name = _plain(entry.name) == _plain(holder.name)
    if same_name and entry.name != f"Area {entry.area}":
        return f"{held}. This file has its name and a new certificate, as after a rotation: {confirm}"
    free = next(number for number in itertools.count(1) if number not in known)
    renumber = (
        f"its owner takes a free number with `tieline kit renumber {free}`, which also changes the kit's "
        "area file, and sends the new enrolment file"
    )
    if entry.url == holder.url and (same_name or entry.url != default_url(entry.area)):
        return (
            f"{held}. If this file is another utility's, {renumber}. If the same one has a new key, {confirm}"
        )
    return f"{held}. This file is from another utility, {entry.name}, at {entry.url}: {renumber}"


def name_clash(entry: TrustedArea, known: Mapping[int, TrustedArea]) -> str | None:
    namesakes = [area for area, other in known.items() if _plain(other.name) == _plain(entry.name)]
    if not namesakes or entry.area in namesakes:
        return None
    return (
        f"the name {entry.name} is that of area {namesakes[0]}, and results must tell areas apart. The owner "
        f"of area {entry.area} changes `name` in its kit.json, runs `tieline kit enrolment`, and sends the "
        f"new file. If they are one utility, first run `tieline kit remove {namesakes[0]}`"
    )


def _plain(name: str) -> list[str]:
    return unicodedata.normalize("NFKC", name).casefold().split()
