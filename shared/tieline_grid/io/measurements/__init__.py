"""Reading a measured state for a case: a solved case in any format that is read, or a plain table."""

import os
import re
from collections.abc import Mapping
from pathlib import Path, PurePath

from tieline_core.errors import InputError, Problem
from tieline_core.text import parsed_json, printable
from tieline_grid.case import Case
from tieline_grid.io import cases
from tieline_grid.io.cases.mat_file import is_mat_struct
from tieline_grid.io.cases.pandapower_net.frames import is_network, looks_like_json, net_of
from tieline_grid.io.change_tables import looks_like_matlab
from tieline_grid.io.measurements.matching import measurement_of
from tieline_grid.io.measurements.matpower import solved_case, solved_matpower
from tieline_grid.io.measurements.pandapower_net import solved_net
from tieline_grid.io.measurements.psse import solved_raw
from tieline_grid.io.measurements.solved import SolvedCase
from tieline_grid.io.measurements.table import measurement_of_table
from tieline_grid.io.user_files import UserInput, check_size, opened, read_bytes
from tieline_grid.measurement import Measurement

MAX_MEASURED_BYTES = cases.MAX_FILE_BYTES
MAX_TABLE_BYTES = 32 * 2**20
_FROM_PYTHON = "the measurement"
_MATLAB_FIELD = re.compile(r"^[ \t]*+\w++\.\w++[ \t]*+=", re.MULTILINE)
_DICT_AS_JSON = re.compile(r'\s*+\{.*?"baseMVA"\s*+:', re.DOTALL)
_WORKBOOKS = (".xlsx", ".xls")


def read_measurement(case: Case, source: object) -> Measurement:
    """From a path, a pandapower network, a PYPOWER dict, a `Case`, records, columns or a DataFrame.

    `case` is a whole case or one area's. Doubts are in the measurement's `warnings`.
    """
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(source)  # noqa: PTH111
        return measurement_from_bytes(case, read_bytes(path, MAX_MEASURED_BYTES), path, Path(path).parent)
    if solved := _solved_object(source):
        return measurement_of(case, solved)
    return measurement_of_table(case, UserInput(_FROM_PYTHON, json=source))


def measurement_from_bytes(case: Case, raw: bytes, source: str, beside: Path | None = None) -> Measurement:
    """The contents tell the format. `source` is what messages call it, and `beside` is a file's folder."""
    path, source = PurePath(source), printable(source)
    check_size(len(raw), MAX_MEASURED_BYTES, source)
    if path.suffix.lower() not in _WORKBOOKS and (solved := _solved_file(raw, path, source, beside)):
        return measurement_of(case, solved)
    return measurement_of_table(case, opened(raw, source, MAX_TABLE_BYTES))


def _solved_file(raw: bytes, path: PurePath, source: str, beside: Path | None) -> SolvedCase | None:
    text = cases.case_text(raw, path, source)
    if text is not None:
        if cases.is_raw(text, path):
            return solved_raw(text, source)
        if looks_like_json(text):
            return solved_net(net_of(parsed_json(text, source), source))
        if _DICT_AS_JSON.match(text):
            return solved_matpower(cases.stored_in_dict(parsed_json(text, source), source), source)
        if not (path.suffix.lower() == ".m" or looks_like_matlab(text) or _MATLAB_FIELD.search(text)):
            return None
    return solved_matpower(cases.stored_in_file(raw, text, path, source, beside), source)


def _solved_object(given: object) -> SolvedCase | None:
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], int):
        given = given[0]  # `runpf` returns its success too, which the dict repeats.
    if isinstance(given, Case):
        return solved_case(given)
    if is_mat_struct(given) and not isinstance(given, Mapping):
        given = {"mpc": given}
    if not isinstance(given, Mapping):
        if given is None or isinstance(given, int | float | bytes):
            kinds = "a path, a solved pandapower network or PYPOWER dict, a list of dicts or a DataFrame"
            raise InputError(Problem(f"must be {kinds}, not {type(given).__name__}", _FROM_PYTHON))
        return None
    if is_network(given):
        return solved_net(net_of(given, _FROM_PYTHON))
    structs = [given, *(each for each in given.values() if isinstance(each, Mapping))]
    if any("baseMVA" in each for each in structs) or any(map(is_mat_struct, given.values())):
        return solved_matpower(cases.stored_in_dict(given, _FROM_PYTHON), _FROM_PYTHON)
    return None
