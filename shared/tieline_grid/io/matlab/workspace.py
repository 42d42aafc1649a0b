"""What a file leaves behind, and which of it matters to its reader."""

from collections.abc import Set
from dataclasses import dataclass, field

from tieline_core.errors import Problem
from tieline_core.text import quoted
from tieline_grid.io.matlab.limits import Fault
from tieline_grid.io.matlab.values import Array, NeedsUnknown, Unknown, Value, known


@dataclass
class Workspace:
    """A target is a variable's name, followed by those of its fields."""

    wanted: Set[str] | None = None
    """The variables and fields that the reader will use. None stands for all."""
    variables: dict[str, Value] = field(default_factory=dict)
    function_name: str | None = None
    results: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    read_to_end: bool = False

    def report(self, unknown: Unknown) -> None:
        self.problems += [problem for problem in unknown.problems if problem not in self.problems]

    def owner(self, target: list[str]) -> dict[str, Value]:
        """The struct that holds the target, made if need be."""
        owner = self.variables
        for name in target[:-1]:
            inner = known(owner.setdefault(name, {}))
            if isinstance(inner, Array) and not inner.data.size:
                inner = owner[name] = {}
            if not isinstance(inner, dict):
                raise Fault(f"{quoted(name)} is not a struct")
            owner = inner
        return owner

    def is_unwanted(self, target: list[str]) -> bool:
        is_result = len(target) == 1 and target[0] in self.results
        return self.wanted is not None and self.wanted.isdisjoint(target[:2]) and not is_result

    def forget(self, target: list[str], unknown: Unknown) -> bool:
        """A whole struct is kept, so that its tables can still be checked after `mpc = change(mpc)`."""
        try:
            owner = self.owner(target)
        except Fault as fault:
            return isinstance(fault, NeedsUnknown)
        if not (is_struct := len(target) == 1 and isinstance(owner.get(target[0]), dict)):
            owner[target[-1]] = unknown
        return not is_struct
