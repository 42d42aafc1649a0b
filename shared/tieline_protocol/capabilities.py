"""What a site can do. Each site lists its capabilities to the other, and nothing is used that one lacks.

To add a feature, name it in `CAPABILITIES` and make its new fields `if_given`.
"""

from collections.abc import Collection, Iterable
from typing import Annotated

from pydantic import Field

from tieline_core import VERSION
from tieline_protocol.base import Message

CONTINGENCIES, JOINT_INTERFACES, MEMBERSHIP = "contingencies", "joint interfaces", "membership"
TERMS = "terms"

CAPABILITIES: dict[str, str | None] = {
    CONTINGENCIES: "contingency_cost",
    "periods": "periods",
    JOINT_INTERFACES: None,  # an area's data can need it of the coordinator
    MEMBERSHIP: None,  # agreed tie lines, settlements and status updates
    "heartbeats": None,  # compared clocks, one coordinator at a time, and recovery after a restore
    TERMS: None,  # terms, reserves and safeguards: a run goes on without them at an area that lacks them
    "losses": "losses",
}
"""This release's, each with the field of `Formulation` that makes a run need it of every area."""

Capabilities = Annotated[list[Annotated[str, Field(pattern=r"^[a-z ]{1,40}$")]], Field(max_length=64)]
Version = Annotated[str, Field(max_length=40)]


class Release(Message):
    """The version of Tieline that a site runs, and what that version can do."""

    version: Version
    capabilities: Capabilities


THIS_RELEASE = Release(version=VERSION, capabilities=list(CAPABILITIES))


def unmet(needs: Iterable[str], capabilities: Collection[str]) -> str | None:
    """Why an area with these capabilities cannot take part in a run, if it cannot."""
    if lacking := [need for need in needs if need not in capabilities]:
        return f"its release of Tieline does not support {' or '.join(lacking)}, and must be upgraded first"
    return None
