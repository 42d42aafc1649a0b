"""What the assembly, the rounds and the results ask of a family of constraints."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from tieline_area.model.builder import ModelBuilder
from tieline_area.model.model import Dispatch, Model
from tieline_area.schemas.results import Details
from tieline_core.arrays import Bools
from tieline_grid.case import Case
from tieline_grid.network import Network
from tieline_protocol.security import JointLimitPart


class ConstraintFamily(ABC):
    """One kind of limit within one period. Making one adds its variables and rows to that period's model."""

    name: ClassVar[str]
    """What messages call one of its limits. It is also the `family` of its joint limits."""
    capability: ClassVar[str | None] = None
    """If set, only a run that needs this capability has the family."""

    @abstractmethod
    def __init__(self, builder: ModelBuilder) -> None: ...

    @staticmethod
    def joint_limits(network: Network) -> list[JointLimitPart]:
        """The limits that the area shares with others, in the order in which it adds them to the model."""
        return []

    @staticmethod
    def standing_alone(case: Case) -> Case:
        """An area's case with only the limits that still mean something once its ties are open."""
        return case

    @abstractmethod
    def add_results(self, details: Details, model: Model, dispatch: Dispatch) -> None:
        """Fills in its table, and its columns of other tables."""

    def report(self, area: int, model: Model, dispatch: Dispatch) -> dict[str, Any]:
        """Its fields of an area's `TermsReport`: all that the coordinator learns of it, as for billing."""
        return {}

    def limiting(self, in_the_way: Bools) -> list[int]:
        """The ids of those of its limits that a diagnosis blames, given a flag for each of the model's."""
        return []
