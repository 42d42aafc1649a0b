"""What reading, checking, writing and splitting a case ask of a family of constraints."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

from tieline_core.arrays import Ints
from tieline_core.errors import Problem
from tieline_grid.case import Case


class FamilyTables(ABC):
    """A family's struct in a case file, and the field of `Case` that holds its limits.

    That field is a tuple of plain values, since its text goes into the version of an area's data.
    """

    name: ClassVar[str]
    """What messages call one of its limits. The field of `Case` has the plural."""
    struct: ClassVar[str]
    matpower_extension: ClassVar[str | None] = None
    """What a converted file switches on, by `toggle_...`, so that MATPOWER applies the struct."""
    on_request: ClassVar[bool] = False
    """Whether only a run that asks for it uses the struct, so that the case can be read without it."""
    format_version: ClassVar[int]
    """The first of the area file that has it. An older reader would drop it."""

    @property
    def field(self) -> str:
        return f"{self.name.replace(' ', '_')}s"

    def of(self, case: Case) -> tuple[Any, ...]:
        return getattr(case, self.field)

    @abstractmethod
    def read(self, case: Case, struct: object) -> tuple[Case, list[Problem]]:
        """The case with what a struct that is not empty holds, and warnings. A bad one is an `InputError`."""

    @abstractmethod
    def problems(self, case: Case) -> Iterator[Problem]: ...

    @abstractmethod
    def lines(self, case: Case) -> list[str]:
        """The struct, as a `.m` file has it."""

    @abstractmethod
    def split(self, whole: Case, parts: Sequence[Case]) -> list[Case]:
        """Each area's case, with its share of the whole case's limits."""

    def renumbered(self, case: Case, new_number: Callable[[int], int]) -> Case:
        """After areas have been given other numbers."""
        return case

    def recut(self, case: Case, areas: Ints) -> Case:
        """Before its buses are put in these areas."""
        return case

    def as_own(self, case: Case) -> Case:
        """After a file that does not say whose it is has been taken as one area's."""
        return case

    def agreed(self, case: Case, windows: Mapping[int, tuple[float, float]]) -> Case:
        """With only these of its joint limits, by id, and with the bounds that their owners have agreed."""
        return case

    def without_huge_limits(self, case: Case, huge_mw: float, shared: bool) -> Case:
        """With limits of that size infinite. Joint limits change only if `shared`."""
        return case

    def for_matpower(self, case: Case) -> Case:
        """Without what changes no optimum, and MATPOWER would refuse."""
        return case
