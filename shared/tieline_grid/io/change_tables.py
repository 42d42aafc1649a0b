"""The table of numbers in a MATPOWER change table's file."""

import re

import numpy as np

from tieline_core.errors import InputError, Problem
from tieline_grid.io.matlab.functions import CONSTANTS
from tieline_grid.io.matlab.statements import evaluate
from tieline_grid.io.matlab.values import Array

_COLUMNS = ("label", "prob", "table", "row", "col", "chgtype", "newval")
_MATLAB = re.compile(r"^[ \t]*+(function\b[^\n=]*+=|define_constants\b|\w++[ \t]*+=[ \t]*+\[)", re.MULTILINE)
_USUAL_NAMES = (
    "CT_TBRCH|CT_TGEN|BR_STATUS|GEN_STATUS|CT_REP|CT_REL|CT_TBUS|CT_TLOAD|CT_TAREALOAD|"
    "CT_LOAD_ALL_PQ?|CT_LOAD_FIX_PQ?|PD|PMAX|PMIN"
)
_USUAL_ROW = re.compile(
    rf"^[ \t]*+[0-9]++(?:[ \t,]++(?:[0-9.]++|{_USUAL_NAMES})){{6}}[ \t]*+;?$", re.MULTILINE
)


def looks_like_matlab(text: str) -> bool:
    return bool(_MATLAB.search(text))


def read_change_table(text: str, source: str) -> tuple[str, Array]:
    workspace = evaluate(_with_plain_rows(text), source)
    if workspace.problems:
        raise InputError(workspace.problems)
    tables = {name: value for name, value in workspace.variables.items() if isinstance(value, Array)}
    wide = [name for name, table in tables.items() if table.data.shape[1] == len(_COLUMNS)]
    name = next(iter(workspace.results or (wide if len(wide) == 1 else [])), "chgtab")
    table = tables.get(name)
    if table is None or table.is_cell or (table.data.size and name not in wide):
        cause = f"no change table here: the file must give a table with the columns {', '.join(_COLUMNS)}"
        raise InputError(Problem(cause, source))
    return name[:63], table if table.data.size else Array(np.empty((0, len(_COLUMNS))))


def _with_plain_rows(text: str) -> str:
    """MATPOWER's constants as numbers, in the usual rows: the evaluator reads those ten times as fast."""
    if re.search(rf"(?:{_USUAL_NAMES})\s*+[=(]", text):
        return text  # The file gives them values of its own.
    names = re.compile(_USUAL_NAMES)
    return _USUAL_ROW.sub(lambda row: names.sub(lambda name: str(CONSTANTS[name[0]]), row[0]), text)
