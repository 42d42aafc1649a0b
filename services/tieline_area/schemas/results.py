"""An area's private results. They go to its own operator, never to the coordinator."""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from typing import Self, get_args, get_origin

from pydantic import BaseModel, Field

from tieline_core.tables import IfUsed, Table, table_of
from tieline_core.times import Moment
from tieline_grid.lookup import grouped
from tieline_protocol import DcModel, RunKind, Status
from tieline_protocol.base import if_given
from tieline_protocol.constraint_report import Security, constraints_table, skipped_table
from tieline_protocol.settlement import Alert

_SHADOW_PRICE = (
    "What one more MW of the limit that binds would save. For a tie, null unless both owners tell."
)
_RESERVE = "The spinning reserve that it holds. Null unless the run or its owner asks for reserves."


LEAST_SHORTFALL_MW = 0.02
"""Less is within the tolerance of a run."""


def unmet_mw(need: float, held: float) -> float:
    return need - held if need - held > LEAST_SHORTFALL_MW else 0.0


class GeneratorResult(BaseModel):
    """A generating unit's output and cost."""

    row: int
    bus: int
    area: int
    in_service: bool
    p_mw: float
    min_mw: float | None
    max_mw: float | None
    cost: float
    name: str | None = None
    reserve_mw: float | None = Field(None, description=_RESERVE)


class BusResult(BaseModel):
    """A bus's load and its locational marginal price (LMP)."""

    id: int
    area: int
    load_mw: float
    shed_mw: float
    price: float | None = Field(description="Null for a bus that is out of service or has no supply.")
    energy_price: float | None = Field(description="The same throughout its island.")
    congestion_price: float | None = Field(description="The price less its other components.")
    name: str | None = None
    price_rule_applied: bool = Field(False, description="Whether the optimum left its price open.")
    spill_mw: float = Field(0.0, description="Output here that can be neither turned down nor delivered.")
    penalty_price: bool = Field(False, description="Whether the price is beyond the offer cap or floor.")
    loss_price: float | None = Field(None, description="What marginal losses add. 0 in a run without losses.")
    missed_load_mw: IfUsed = Field(
        None, description="Load that a measurement shows here and the model misses, as far as it is served."
    )


class BranchResult(BaseModel):
    """The flow on an AC line, transformer or tie line."""

    row: int
    from_bus: int
    to_bus: int
    in_service: bool
    is_tie: bool
    flow_mw: float
    min_mw: float | None
    max_mw: float | None
    loading: float | None
    binding: bool
    name: str | None = None
    tie: str | None = Field(None, description="Its id at the coordinator, if it is a tie.")
    shadow_price: float | None = Field(None, description=_SHADOW_PRICE)
    loss_mw: IfUsed = Field(None, description="Its whole loss, even if it is a tie. Null without losses.")
    bias_mw: IfUsed = Field(
        None,
        description="If it is measured: its real flow less `flow_mw`. `min_mw` and `max_mw` then allow for "
        "that, for its MVAr and for its loss.",
    )
    overload_mw: IfUsed = Field(None, description="If it is measured: how far those limits give way.")


class DcLineResult(BaseModel):
    """The flow on a DC line."""

    row: int
    from_bus: int
    to_bus: int
    in_service: bool
    flow_mw: float
    delivered_mw: float
    name: str | None = None
    tie: str | None = Field(None, description="Its id at the coordinator, if it is a tie.")
    shadow_price: float | None = Field(None, description=_SHADOW_PRICE)


class FamilyResult(BaseModel):
    """One limit of a family of constraints, with a `shadow_price`. A terminal shows its titled fields."""

    @classmethod
    def joined(cls, rows: Sequence[Self]) -> list[Self]:
        """All areas' rows as the whole network's."""
        return list(rows)


class InterfaceResult(FamilyResult):
    """The flow across an interface, and what its limit costs."""

    id: int = Field(title="Interface")
    flow_mw: float | None = Field(
        title="Flow MW", description="Of a joint interface, only its first owner knows the sum."
    )
    own_flow_mw: float = Field(description="The part of the sum that is on the area's own list.")
    min_mw: float | None = Field(title="Minimum MW")
    max_mw: float | None = Field(title="Maximum MW")
    binding: bool
    shadow_price: float = Field(
        title="Shadow price $/MWh", description="What one more MW of the limit that binds would save."
    )

    @classmethod
    def joined(cls, rows: Sequence[Self]) -> list[Self]:
        whole = sorted((row for row in rows if row.flow_mw is not None), key=lambda row: row.id)
        return [row.model_copy(update={"own_flow_mw": row.flow_mw}) for row in whole]


class ReserveZoneResult(FamilyResult):
    """The reserve held in a zone, and its price. An area sees only its own part of a shared one."""

    name: str = Field(title="Reserve zone")
    area: int | None = Field(description="Its owner, or null if it is shared.")
    need_mw: float = Field(title="Need MW")
    reserve_mw: float = Field(title="Held MW")
    shortfall_mw: float | None = Field(
        title="Short MW", description="Null in an area's row of a shared zone, where an alert tells."
    )
    binding: bool
    shadow_price: float = Field(title="Price $/MWh", description="What one more MW of need would cost.")

    @classmethod
    def joined(cls, rows: Sequence[Self]) -> list[Self]:
        whole = []
        for parts in grouped(((row.name, row.area), row) for row in rows).values():
            need, held = sum(row.need_mw for row in parts), sum(row.reserve_mw for row in parts)
            sums = {"need_mw": need, "reserve_mw": held, "shortfall_mw": unmet_mw(need, held)}
            whole.append(parts[0].model_copy(update=sums))
        return whole


class TradeLimitResult(FamilyResult):
    """A member's trade beside its terms, and its sufficiency."""

    area: int = Field(title="Area")
    net_export_mw: float = Field(title="Export MW")
    contracted_mw: float = Field(title="Contracts MW", description="As far as both parties state them.")
    max_export_mw: float | None = Field(title="Export limit MW", description="Beyond the contracts.")
    max_import_mw: float | None = Field(title="Import limit MW")
    beyond_limit_mw: float = Field(description="Trade past a limit that it cannot reach. Imports are < 0.")
    shortfall_mw: float | None = Field(description="What it lacks by itself. Null if that was not checked.")
    surplus_mw: float | None
    headroom_mw: float | None = Field(
        description="What its units could add beyond their reserve, ramps aside. Null if unlimited."
    )
    clipped_offers: list[int] = Field(description="Rows of the generator table with an offer beyond the cap.")
    binding: bool
    shadow_price: float = Field(
        title="Shadow price $/MWh", description="What one more MW of the limit that binds would save."
    )


class StorageResult(BaseModel):
    """What a battery did in one period."""

    row: int
    bus: int
    area: int
    in_service: bool
    p_mw: float = Field(description="Into its bus: the discharge, less the charge and the standby loss.")
    charge_mw: float
    discharge_mw: float
    energy_mwh: float = Field(description="At the period's end.")
    capacity_mwh: float
    reserve_mw: float | None = Field(None, description=_RESERVE)


class Accounts(BaseModel):
    """Load payments plus border revenue equal generator revenue plus the internal congestion rent."""

    load_payments: float
    generator_revenue: float = Field(description="With what storage earns, less what it pays.")
    border_revenue: float
    congestion_rent: float
    loss_surplus: float | None = Field(
        None, description="The part of that rent which marginal losses collect beyond what the losses cost."
    )


class BusGap(BaseModel):
    """Power that is missing, or left over, at a bus."""

    bus: int
    area: int
    mw: float
    time: Moment | None = Field(None, description="Its period, in a run that has them.")


class InfeasibilityReport(BaseModel):
    """Where an infeasible run fails: one smallest set of changes that would make it feasible."""

    shortfalls: list[BusGap]
    surpluses: list[BusGap]
    cut_off_buses: list[int]
    limiting_branches: list[int] = Field(description="Rows of the branch table.")
    limiting_interfaces: list[int] = []
    limiting_trade_limits: list[int] = Field([], description="The numbers of the areas that set them.")
    limiting_ramps: list[int] = Field([], description="Rows of the generator table.")
    explanation: list[str]


class ResultTables(BaseModel):
    """One period's tables. The lists are empty when the run is infeasible."""

    generators: list[GeneratorResult] = []
    buses: list[BusResult] = []
    branches: list[BranchResult] = []
    dc_lines: list[DcLineResult] = []
    interfaces: list[InterfaceResult] = []
    reserve_zones: list[ReserveZoneResult] = []
    trade_limits: list[TradeLimitResult] = Field(
        [], description="For members with terms, and under safeguards."
    )
    storage: list[StorageResult] = Field([], description="Only a run with periods dispatches it.")
    security: Security | None = Field(None, description="Null if contingencies were not checked.")
    trouble: InfeasibilityReport | None = None


ROW_MODELS: dict[str, type[BaseModel]] = {
    name: get_args(field.annotation)[0]
    for name, field in ResultTables.model_fields.items()
    if get_origin(field.annotation) is list
}
FAMILY_TABLES = {name: model for name, model in ROW_MODELS.items() if issubclass(model, FamilyResult)}


def _table(name: str, part: ResultTables) -> Table:
    return table_of(getattr(part, name), ROW_MODELS[name])


OF_EACH_PERIOD: dict[str, Callable[[ResultTables], Table]] = {
    **{name: partial(_table, name) for name in ROW_MODELS},
    "constraints": lambda part: constraints_table(part.security),
    "skipped": lambda part: skipped_table(part.security),
}


class MeasuredSummary(BaseModel):
    """How a measured state corrected a dispatch."""

    lines: int = Field(description="How many are measured.")
    missed_load_mw: float = Field(description="The load that the model misses, in all.")
    unmet_mw: float = Field(description="How much of that correction gives way.")
    overload_mw: float = Field(description="How far the corrected limits give way, in all.")


class Details(ResultTables):
    """One period's tables, with the area's totals."""

    cost: float | None = None
    net_export_mw: float | None = None
    loss_mw: float | None = Field(
        None, description="On its AC lines and its half of each AC tie. Null in a run without losses."
    )
    measured: MeasuredSummary | None = Field(None, description="Null unless a measured state was used.")
    accounts: Accounts | None = None
    price_rule_applied: bool | None = Field(
        None,
        description="Whether the optimum left any of its prices or payments open, so that the price rule "
        "decided them. Null if the rule was not applied.",
    )
    shared_contingencies: dict[str, str] = Field({}, description="The names behind the ids that others saw.")


class AreaPayment(BaseModel):
    """What the area pays a neighbour, or is paid by it, in $/h."""

    payer: int
    payee: int
    amount: float
    neighbour: str = Field(description="The name of the other one.")


class Money(BaseModel):
    """The area's own money. Null if the run has no dispatch, or the coordinator's release does not tell."""

    settlement: float | None = Field(None, description="What its neighbours pay it. Negative if it owes.")
    rent_share: float | None = Field(None, description="The part of that which is half its ties' rent.")
    standalone_cost: float | None = Field(
        None, description="If savings were asked for, and it can stand alone."
    )
    saving: float | None = Field(None, description="Standalone cost, less cost, plus all that it is paid.")
    payments: list[AreaPayment] = []
    contract_value: float | None = if_given(description="What its contracts took off `settlement`.")
    loss_settlement: float | None = if_given(description="The part of `settlement` that is for losses.")
    other_payments: dict[str, list[AreaPayment]] | None = if_given(description="By product, besides energy.")


class AreaPeriod(Money, Details):
    """An area's dispatch and money in one period."""

    time: Moment


class HorizonResult(Money, Details):
    """With periods, the tables and rates outside `periods` are the first period's: the one to act on."""

    period_minutes: float | None = None
    total_cost: float | None = Field(None, description="The area's own, in $ over all periods.")
    periods: list[AreaPeriod] = []
    warnings: list[str] = []


class AreaResult(HorizonResult, json_schema_serialization_defaults_required=True):
    """An area's own result of one run."""

    run_id: str
    area: int
    name: str
    status: Status
    dc_model: DcModel
    data_version: str
    kind: RunKind | None = Field(None, description="Null if the coordinator's release does not tell.")
    number: int | None = Field(None, description="The run's, at the coordinator.")
    interval_start: datetime | None = Field(None, description="Of a scheduled run.")
    held: list[str] = Field([], description="Areas that were absent. Their lines were not checked.")
    alerts: list[Alert] = Field(
        [], description="What the coordinator says of this area's or another's trouble."
    )
    opened_at: datetime | None = Field(None, description="When the run took the area's data.")
    finished_at: datetime | None = None
