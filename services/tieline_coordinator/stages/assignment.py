"""What one run is asked to do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import HeldArea, Progress
from tieline_coordinator.stages.holding import Holdings
from tieline_protocol.periods import Timetable
from tieline_protocol.problem import Formulation
from tieline_protocol.settlement import RunMetadata

STUDY = RunMetadata(kind="study", number=None, interval_start=None, held=[])


@dataclass(frozen=True)
class Assignment:
    """A run's options, with what is known of the group when it starts."""

    run_id: str
    options: RunOptions
    formulation: Formulation
    """That of the options, moved on to its interval if the run is scheduled."""
    report: Callable[[Progress], None] = lambda _progress: None
    occasion: RunMetadata = STUDY
    holdings: Holdings = field(default_factory=dict)
    """Of the dispatch in force."""
    absent: Mapping[int, HeldArea] = field(default_factory=dict)
    """The areas that take no part. Those with a holding have a stand-in."""
    is_for_another_time: Callable[[Timetable], bool] = lambda _timetable: False
    """Asked once the areas have said what the periods are. If so, the run goes on as a study."""

    def can_do_without(self, area: int) -> bool:
        """A newcomer stops no run, since the dispatch in force does without it too."""
        return self.options.hold_absent or (bool(self.holdings) and area not in self.holdings)

    @property
    def stood_in_for(self) -> frozenset[int]:
        return frozenset(self.absent.keys() & self.holdings.keys())
