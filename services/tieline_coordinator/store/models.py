"""A run as the API shows it. Units are MW, $/h and $/MWh."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome, Stage
from tieline_core.times import Moment
from tieline_protocol import RunKind
from tieline_protocol.freshness import Freshness

RunStatus = Literal[
    "queued", "running", "cancelled", "failed", "optimal", "infeasible", "not_converged", "missed"
]
UNFINISHED: tuple[RunStatus, ...] = ("queued", "running")


class RunSummary(BaseModel):
    """One joint optimal power flow: how far it has got, and its main figures."""

    id: str
    number: int = Field(description="Counts this coordinator's runs, from 1.")
    status: RunStatus
    objective: float | None = Field(
        description="The total cost and any penalty, once the run has them. With periods, their mean."
    )
    secure: bool | None = Field(description="As in its outcome. Null if contingencies were not checked.")
    penalty: float | None = Field(description="The part of `objective` that is for overloads, and no cost.")
    total_cost: float | None = Field(
        None, description="`objective` over all periods, in $. Null without them."
    )
    period_minutes: float | None = Field(None, description="Once a run with periods has an outcome.")
    first_period: Moment | None = Field(None, description="Once a run with periods has a dispatch.")
    period_count: int | None = Field(None, description="Fewer than asked for if a forecast ended first.")
    rounds: int = Field(description="Every exchange of the OPF stage so far.")
    sensitivity_rounds: int
    stage: Stage | None = Field(description="The stage of the latest round.")
    waiting_for: list[str] = Field(description="Areas that are not answering, and that the run waits for.")
    error: str | None = Field(description="Why the run failed.")
    options: RunOptions
    resumes: int = Field(description="How often the run was taken up again after a coordinator restart.")
    submitted_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    kind: RunKind = Field("dispatch", description="Only an optimal dispatch comes into force.")
    interval_start: datetime | None = Field(
        None, description="Of a scheduled run. Only those can be `missed`."
    )
    held: list[str] = Field([], description="The areas that took no part.")
    waiting_until: datetime | None = Field(None, description="About when it will stop waiting for them.")
    alert_kinds: list[str] = Field([], description="Of the `alerts` in its outcome.")


class Run(RunSummary):
    """A run, with its flows, LMPs and payments once it has them."""

    outcome: Outcome | None = Field(description="Null unless optimal, infeasible or not converged.")


class DispatchInForce(Freshness, Run):
    """The last optimal dispatch run, which every area that took part has stored."""


class RunPage(BaseModel):
    """One page of the list of runs."""

    runs: list[RunSummary] = Field(description="Newest first.")
    next_before: int | None = Field(description="Pass as `before` for the next page. Null on the last.")


class Round(BaseModel):
    """One exchange with all areas."""

    index: int = Field(description="Counts the rounds of all stages, from 1.")
    stage: Stage
    round: int = Field(description="Counts within the stage. Diagnosis counts on from the OPF rounds.")
    mismatch: float | None = Field(description="The worst border mismatch in MW; unitless for sensitivity.")
    price_error: float | None = Field(description="How far the areas' prices disagree, in $/MWh.")
    objective: float | None


class History(BaseModel):
    """One page of a run's rounds, which show how it converged."""

    rounds: list[Round]
    next_after: int | None = Field(description="Pass as `after` for the next page. Null on the last.")
