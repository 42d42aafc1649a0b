"""The constraint report, as a study, an area and the coordinator all give it. Units are MW, $/h and $/MWh."""

from collections.abc import Iterable

from pydantic import BaseModel, Field

from tieline_core.tables import Table, table_of

DEFAULT_CONTINGENCY_COST = 2000.0
"""What PJM charges its own dispatch for each MW over a limit."""

# Why a contingency is skipped.
SPLITS = "it splits the network"
ALREADY_OUT = "its equipment is already out of service"
NO_UNIT_LEFT = "no unit in its island is left to make up the loss"
NO_FLOW = "the network that is left has no unique power flow"


class Constraint(BaseModel):
    """A line that is at or over its emergency rating after a contingency."""

    branch: int | str = Field(description="Its row; at the coordinator, the tie's id.")
    contingency: str = Field(description="Its name; if it is another area's, that area and an opaque id.")
    flow_mw: float = Field(description="After the contingency, positive from `from_bus` to `to_bus`.")
    limit_mw: float
    overload_mw: float
    shadow_price: float = Field(description="What one more MW of this limit would save.")
    from_bus: int
    to_bus: int
    tie: str | None = Field(description="Its id, if the line is a tie.")
    contingency_area: int = Field(description="Whose contingency it is.")
    contingency_id: str | None = Field(description="What its owner can look it up by. Null in a study.")
    branch_name: str | None = None


class Security(BaseModel):
    """At an area, the counts and totals are its own, and `secure` is of the whole network."""

    secure: bool = Field(
        description="The run is optimal, and no contingency that was enforced overloads a line."
    )
    contingencies: int = Field(description="How many were enforced.")
    skipped: list[str] = Field(
        description="Those that were not. The coordinator knows only the ties among them."
    )
    skipped_count: int
    skip_reasons: dict[str, str] = Field(description="For each name in `skipped`, except at the coordinator.")
    overload_mw: float = Field(description="The sum of each line's worst overload. A tie counts once.")
    penalty: float = Field(
        description="That, at the contingency cost. It is in `objective`, and in no `cost`."
    )
    contingency_cost: float
    constraints: list[Constraint] = Field(description="The worst first. The coordinator has those on ties.")
    unchecked: list[str] = Field(
        [], description="Areas that were held. Their lines and lists were left out, so it is not `secure`."
    )


def foreign_name(area: str, opaque_id: str) -> str:
    return f"{area}, contingency {opaque_id}"


def worst_first(constraints: Iterable[Constraint]) -> list[Constraint]:
    return sorted(
        constraints, key=lambda each: (-each.overload_mw, -each.shadow_price, each.from_bus, each.to_bus)
    )


def constraints_table(security: Security | None) -> Table:
    return table_of(security.constraints if security else [], Constraint)


def skipped_table(security: Security | None) -> Table:
    reasons = security.skip_reasons if security else {}
    rows = ({"contingency": name, "reason": reason} for name, reason in reasons.items())
    return Table(["contingency", "reason"], rows)
