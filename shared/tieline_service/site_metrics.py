"""The metrics that the coordinator and the areas both give, under the same names."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from fastapi import Response
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

from tieline_protocol.constraint_report import Security
from tieline_protocol.freshness import Freshness
from tieline_protocol.settlement import Alert
from tieline_protocol.status import ScheduleSummary
from tieline_service.certificates import expiries
from tieline_service.logs import RareWarnings
from tieline_service.store import ledger
from tieline_service.store.database import Database, StoreDamaged

rarely = RareWarnings(logging.getLogger("tieline.service"))


class MetricsResponse(Response):
    """A scrape, in the Prometheus text format."""

    media_type = "text/plain"

    def __init__(self, content: bytes, status_code: int = 200) -> None:
        super().__init__(content, status_code, media_type="text/plain; version=0.0.4")


class DispatchFigures(NamedTuple):
    """What the metrics say of the dispatch in force."""

    freshness: Freshness
    held: int
    security: Security | None
    alerts: Sequence[Alert]
    own: Sequence[tuple[str, str, float]] = ()
    """The name, meaning and value of each that only this kind of site has."""


class HeartbeatFigures(NamedTuple):
    """What the metrics say of the other sites, as the heartbeat shows them."""

    clock_offset: float | None
    second_coordinator: bool
    data_confirmed: bool


@dataclass(eq=False)
class SiteMetrics:
    """The metrics of one scrape. What is not known has no sample, so that it cannot read as zero.

    Prometheus drops every sample of a scrape that fails. So a store that cannot be read must not fail the
    scrape, or the alert on `tieline_can_store` would never fire.
    """

    database: Database
    storage_fault: Callable[[], str | None]
    dispatch: Callable[[], DispatchFigures | None]
    schedule: Callable[[], ScheduleSummary | None]
    kit: Path | None
    heartbeat: HeartbeatFigures
    own: Sequence[tuple[str, str, float]] = ()
    """As in `DispatchFigures`, but whether or not there is a dispatch."""
    _unreadable = False

    @contextmanager
    def reading_store(self) -> Iterator[None]:
        """If the block fails, the scrape goes on without the rest of it, and `tieline_can_store` is 0."""
        try:
            with self.database.decoding():
                yield
        except Exception as error:
            self._unreadable = True
            # The text of any other error may quote data.
            cause = str(error) if isinstance(error, StoreDamaged | sqlite3.Error) else type(error).__name__
            rarely.warn("the store cannot be read for the metrics", cause=cause)

    def collect(self) -> Iterator[Metric]:
        with self.reading_store():
            yield from _dispatch_gauges(self.dispatch())
        with self.reading_store():
            if seconds := (schedule := self.schedule()) and schedule.every_seconds:
                yield _gauge("schedule_interval_seconds", "The length of an interval.", seconds)
        with self.reading_store():
            for status in ("dispatched", "missed"):
                name, count = f"tieline_intervals_{status}", self.database.call(ledger.tally, status)
                yield CounterMetricFamily(name, f"Intervals that were {status}.", count)
        # After every read, since a read is what finds damage.
        can_store = not self._unreadable and self.storage_fault() is None
        yield _gauge("can_store", "Whether this site can read and write its state.", can_store)
        offset, second_coordinator, data_confirmed = self.heartbeat
        if offset is not None:
            yield _gauge("clock_offset_seconds", "An area's clock, less the coordinator's.", offset)
        yield _gauge("second_coordinator", "Whether a coordinator is being refused.", second_coordinator)
        yield _gauge("data_confirmed", "0 until an area's data is confirmed after a restore.", data_confirmed)
        yield from (_gauge(*each) for each in self.own)
        name = "tieline_certificate_expiry_timestamp_seconds"
        expiry = GaugeMetricFamily(name, "When a certificate expires.", labels=["site"])
        for site, when in expiries(self.kit).items() if self.kit else ():
            expiry.add_metric([site], when.timestamp())
        yield expiry


def _dispatch_gauges(dispatch: DispatchFigures | None) -> Iterator[Metric]:
    yield _gauge("dispatch_in_force", "Whether there is a dispatch in force.", dispatch is not None)
    if dispatch is None:
        return
    fresh, held, security, alerts, own = dispatch
    yield _gauge("dispatch_age_seconds", "How long the dispatch has been in force.", fresh.age_seconds)
    yield _gauge("dispatch_stale", "Whether it is stale.", fresh.stale)
    yield _gauge("dispatch_held_areas", "How many areas are held in it.", held)
    by_kind = GaugeMetricFamily("tieline_dispatch_alerts", "How many alerts it has.", labels=["kind"])
    for kind, count in Counter(alert.kind for alert in alerts).items():
        by_kind.add_metric([kind], count)
    yield by_kind
    yield from (_gauge(f"dispatch_{name}", meaning, value) for name, meaning, value in own)
    if security:
        yield _gauge("dispatch_secure", "Whether it is secure.", security.secure)
        yield _gauge("dispatch_overload_mw", "What remains after contingencies.", security.overload_mw)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"tieline_{name}", meaning, value)
