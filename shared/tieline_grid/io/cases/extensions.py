"""Fields that would change the optimum elsewhere, and that Tieline does not model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tieline_core.phrases import listed
from tieline_core.text import quoted

# MATPOWER applies these whenever they are there, so an answer without them would be wrong.
REFUSED = {
    "A": "user constraints (A, l, u)",
    "N": "user costs (N, Cw)",
    "Cw": "user costs (N, Cw)",
    "H": "user costs (N, H)",
}
# These take effect only when an extension or another tool is asked for them.
IGNORED = {
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "userfcn": "callbacks",
    "user_constraints": "user constraints",
    "storage": "storage units",
    "switch": "switches",
    "ne_branch": "candidate lines",
    "ne_storage": "candidate batteries",
    "pst": "controllable phase shifters",
    "sssc": "series compensators",
    "tcsc": "series compensators",
    "bus3p": "three-phase networks",
    "gendc": "the generators of a DC grid",
    "vsc": "the converters of a DC grid",
    "branch_dc": "the lines of a DC grid",
    **dict.fromkeys(("convdc_ne", "branchdc_ne"), "candidates for a DC grid"),
    "xgd": "commitment, reserve and ramping data",
    "iess": "the energy limits of storage units",
    "contingencies": "contingencies in this field",
}
_SOLVED_WITHOUT = "are not modelled: the case is solved without them"
_EXTENDED_TABLES = ("bus_", "gen_", "branch_", "dcline_", "storage_")


def ignoring(name: str) -> str:
    return f"{IGNORED[name]} {_SOLVED_WITHOUT}"


def added_columns(fields: Mapping[str, Any], headings: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """A warning for each field whose columns PowerModels adds to a table, such as a line's `c_rating_a`."""
    return {
        name: f"the added columns {listed(list(map(quoted, columns)))} {_SOLVED_WITHOUT}"
        for name, columns in headings.items()
        if name.startswith(_EXTENDED_TABLES) and not name.endswith(("_name", "_names"))
        if columns and name not in IGNORED and not is_empty(fields.get(name))
    }


def without_storage_warning(warnings: Iterable[str]) -> tuple[str, ...]:
    """Periods do model storage."""
    return tuple(warning for warning in warnings if not warning.endswith(ignoring("storage")))


def present(fields: Mapping[str, Any], kinds: Mapping[str, str]) -> dict[str, str]:
    """Those of `kinds` that the case has and that are not empty."""
    return {name: what for name, what in kinds.items() if not is_empty(fields.get(name))}


def is_empty(value: object) -> bool:
    if isinstance(shape := getattr(value, "shape", None), tuple):
        return 0 in shape
    return value is None or (isinstance(value, Mapping | list | tuple | str) and not value)
