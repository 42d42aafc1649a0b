"""What Prometheus can scrape."""

import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from tieline_coordinator.outcome import Outcome, Stage
from tieline_coordinator.store.models import UNFINISHED, RunStatus
from tieline_service.site_metrics import SiteMetrics

RUN_BUCKETS_S = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)
ROUND_BUCKETS_S = (0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
SECURITY_LABELS = {True: "secure", False: "not_secure", None: "not_checked"}


class Metrics:
    """The coordinator's own metrics: its runs, their rounds, and whether each area answers."""

    def __init__(self) -> None:
        self._scraping = threading.Lock()  # A scrape clears gauges that another would be reading.
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        gauge, counter = partial(Gauge, registry=registry), partial(Counter, registry=registry)
        self._runs = gauge("tieline_runs", "Runs in the store.", ["status"])
        self._ended = counter("tieline_runs_finished", "Runs that ended.", ["status"])
        self._optimal = counter("tieline_runs_optimal", "Runs that ended as optimal.", ["security"])
        self._run_seconds = Histogram(
            "tieline_run_seconds", "Time of runs with an outcome.", buckets=RUN_BUCKETS_S, registry=registry
        )
        self._round_seconds = Histogram(
            "tieline_round_seconds", "Time of rounds.", ["stage"], buckets=ROUND_BUCKETS_S, registry=registry
        )
        self._wire_bytes = counter("tieline_wire_bytes", "Bytes exchanged in those runs.")
        self._area_up = gauge("tieline_area_up", "Whether an area answers.", ["area"])
        self._area_latency = gauge("tieline_area_latency_seconds", "Round trip to an area.", ["area"])
        for status in get_args(RunStatus):
            if status not in UNFINISHED:
                self._ended.labels(status)
        for label in SECURITY_LABELS.values():
            self._optimal.labels(label)

    def count_round(self, stage: Stage, seconds: float) -> None:
        self._round_seconds.labels(stage).observe(seconds)

    def count_ending(self, status: RunStatus, outcome: Outcome | None = None) -> None:
        self._ended.labels(status).inc()
        if outcome:
            self._run_seconds.observe(outcome.seconds.total)
            self._wire_bytes.inc(outcome.wire_bytes)
            if status == "optimal":
                secure = outcome.security.secure if outcome.security else None
                self._optimal.labels(SECURITY_LABELS[secure]).inc()

    def text(
        self,
        run_counts: Callable[[], Mapping[str, int]],
        latency_ms: Mapping[int, float | None],
        site: SiteMetrics,
    ) -> bytes:
        with self._scraping:
            for gauge in (self._runs, self._area_latency, self._area_up):
                gauge.clear()
            with site.reading_store():
                counts = run_counts()
                for status in get_args(RunStatus):
                    self._runs.labels(status).set(counts.get(status, 0))
            for area, round_trip in latency_ms.items():
                self._area_up.labels(area).set(round_trip is not None)
                if round_trip is not None:
                    self._area_latency.labels(area).set(round_trip / 1000)
            return generate_latest(self._registry) + generate_latest(site)
