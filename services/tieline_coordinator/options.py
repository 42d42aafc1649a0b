"""What a user can ask of a run."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from tieline_core.times import Moment, moment_of
from tieline_protocol import DcModel, Method, RunKind
from tieline_protocol.constraint_report import DEFAULT_CONTINGENCY_COST
from tieline_protocol.periods import MOST_PERIODS, Horizon, Minutes
from tieline_protocol.problem import Formulation

Sensitivity = Literal["auto", "admm", "direct"]
TieName = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]{1,200}$")]


class RunOptions(BaseModel):
    """An empty object means the defaults."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    method: Method = "admm"
    sensitivity: Sensitivity = "auto"
    dc_model: DcModel | None = Field(None, description="By default, the model that the areas are set to.")
    max_rounds: int | None = Field(None, ge=1, le=1_000_000, description="By default, the method's own cap.")
    tolerance_mw: float | None = Field(
        None, ge=1e-6, le=1e3, description="The imbalance and overload that the closing audit allows."
    )
    shed_cost: float | None = Field(None, gt=0, le=1e9, description="Allow load shedding at this $/MWh.")
    open_ties: list[TieName] = Field(
        default_factory=list,
        max_length=1000,
        description="Ties, by id or name, that are open in this run only.",
    )
    savings: bool = Field(False, description="Also work out each area's saving against standing alone.")
    warm_start: bool = Field(True, description="Start from the last optimal run on the same topology.")
    losses: bool = Field(False, description="Dispatch and price the losses of the AC lines.")
    contingencies: bool = Field(False, description="Enforce each area's own list of contingencies.")
    contingency_cost: float = Field(
        DEFAULT_CONTINGENCY_COST,
        gt=0,
        le=1e6,
        description="The $/MWh for an overload that remains after a contingency, or on a measured line.",
    )

    periods: int | None = Field(
        None,
        ge=1,
        le=MOST_PERIODS,
        strict=True,
        description="Look ahead over this many periods of the areas' forecasts.",
    )
    period_minutes: Minutes | None = Field(
        None, description="Their length. By default the forecasts', or 60 if those only count them."
    )
    start: Moment | None = Field(
        None, description="When the first begins, or its number. By default, the forecasts' first row."
    )
    from_current: bool = Field(False, description="Ramp the first period from each unit's `Pg`.")
    kind: RunKind | None = Field(
        None,
        description="Only a dispatch comes into force. By default a study with `open_ties`, else a dispatch.",
    )
    hold_absent: bool = Field(
        False,
        description="Hold an area that cannot take part at its last dispatch. A schedule's default is true.",
    )
    safeguards: bool = Field(
        False,
        description="Keep one member's trouble from the others: own load first, and capped offers and bills. "
        "A schedule's default is true.",
    )
    offer_cap: float | None = Field(
        None,
        gt=0,
        le=1e9,
        description="The highest offer, and price in a bill. With safeguards, `shed_cost`.",
    )
    offer_floor: float | None = Field(
        None, ge=-1e9, le=0, description="The lowest. With safeguards, minus `shed_cost`."
    )
    reserves: bool = Field(False, description="Enforce the reserve zones of the areas' files.")
    reserve_cost: float | None = Field(
        None,
        gt=0,
        le=1e9,
        description="The $/MWh at which a need for reserve gives way. A quarter of `shed_cost`, or 2,500.",
    )
    sufficiency: bool = Field(
        False, description="A member that could not serve itself may not trade beyond its contracts to do so."
    )
    assistance_surcharge: float | None = Field(
        None,
        ge=0,
        le=1e9,
        description="With that: the $/MWh that a member pays for assistance. A tenth of the cap, or 1,000.",
    )

    @field_validator("start", mode="before")
    @classmethod
    def _in_one_spelling(cls, start: object) -> object:
        return moment_of(start) if isinstance(start, str | datetime) else start

    @field_validator("period_minutes", "start", "from_current")
    @classmethod
    def _only_with_periods(cls, value: object, info: ValidationInfo) -> object:
        if value is not None and value is not False and info.data.get("periods", 0) is None:
            raise ValueError("has no effect without periods: give those too")
        return value

    @field_validator("offer_cap", "offer_floor", "reserve_cost")
    @classmethod
    def _within_shed_cost(cls, price: float | None, info: ValidationInfo) -> float | None:
        shed_cost = info.data.get("shed_cost")
        if price and shed_cost and info.field_name == "reserve_cost" and price >= shed_cost:
            raise ValueError("must be below shed_cost, since reserve gives way before load does")
        if price and shed_cost and abs(price) > shed_cost:
            raise ValueError("must be within plus and minus shed_cost, at which load and output give way")
        return price

    @field_validator("assistance_surcharge")
    @classmethod
    def _only_with_sufficiency(cls, price: float | None, info: ValidationInfo) -> float | None:
        if price is not None and info.data.get("sufficiency") is False:
            raise ValueError("has no effect without sufficiency: give that too")
        return price

    @field_validator(
        "losses", "contingencies", "periods", "hold_absent", "safeguards", "reserves", "sufficiency"
    )
    @classmethod
    def _not_for_baselines(cls, wanted: object, info: ValidationInfo) -> object:
        if wanted and info.data.get("method") in ("paper", "angle"):
            raise ValueError(f"the baselines paper and angle take no {info.field_name}: use admm or newton")
        return wanted

    @property
    def run_kind(self) -> RunKind:
        return self.kind or ("study" if self.open_ties else "dispatch")

    @property
    def formulation(self) -> Formulation:
        horizon = self.periods and Horizon(
            count=self.periods, minutes=self.period_minutes, start=self.start, from_current=self.from_current
        )
        is_implied = self.contingencies or self.contingency_cost == DEFAULT_CONTINGENCY_COST
        formulation = Formulation(
            correction_cost=None if is_implied else self.contingency_cost,
            periods=horizon or None,
            shed_cost=self.shed_cost,
            contingency_cost=self.contingency_cost if self.contingencies else None,
            losses=self.losses or None,
            reserves=self.reserves or None,
            reserve_cost=self.reserve_cost,
            own_load_first=self.safeguards or self.sufficiency or None,
            sufficiency=self.sufficiency or None,
            offer_cap=self.offer_cap,
            offer_floor=self.offer_floor,
        )
        return with_default_caps(formulation)


def with_default_caps(formulation: Formulation) -> Formulation:
    """A case may be in any currency, so only the shed cost says what a high price is."""
    if not (formulation.own_load_first and (widest := formulation.shed_cost)):
        return formulation
    floor, cap = formulation.offer_range
    return formulation.model_copy(update={"offer_floor": max(floor, -widest), "offer_cap": min(cap, widest)})
