"""Every function that a file may call. All are pure, and none reaches outside the file."""

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.text import quoted
from tieline_grid.io.matlab.operators import elementwise, real_only
from tieline_grid.io.matlab.values import (
    Array,
    Fault,
    Value,
    WorkBudget,
    array_of,
    floats,
    known,
    number,
    scalar,
)


def _counted(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


# MATPOWER's names for columns, in the order in which its `idx_*` functions return them.
INDEX_FUNCTIONS = {
    "idx_bus": _counted("PQ PV REF NONE")
    | _counted(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_gen": _counted("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _counted("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _counted("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _counted("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _counted("PF QF PT QT MU_SF MU_ST", 14)
    | _counted("ANGMIN ANGMAX", 12)
    | _counted("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _counted("PW_LINEAR POLYNOMIAL") | _counted("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_area": _counted("AREA_I PRICE_REF_BUS"),
    "idx_ct": _counted("CT_LABEL CT_PROB CT_TABLE")
    | _counted("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _counted("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _counted("CT_REP CT_REL CT_ADD")
    | _counted("CT_NEWVAL", 7)
    | _counted("CT_TLOAD CT_TAREALOAD", 7)
    | _counted("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | _counted("CT_TGENCOST CT_TAREAGENCOST", 9)
    | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
DCLINE_COLUMNS = _counted(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)
CONSTANTS = {name: number for names in INDEX_FUNCTIONS.values() for name, number in names.items()}
_signature = cache(inspect.signature)


def call(name: str, arguments: list[Value], budget: WorkBudget) -> Value:
    try:
        _signature(_FUNCTIONS[name]).bind(budget, *arguments)
    except TypeError:
        raise Fault(f"{name} with {len(arguments)} argument(s) is not evaluated") from None
    budget.step(4)
    return _FUNCTIONS[name](budget, *arguments)


def is_built_in(name: str) -> bool:
    return name in _FUNCTIONS


def check_callable(name: str) -> None:
    if not is_built_in(name):
        cause = "it is not a variable set above, nor a supported function"
        raise Fault(f"cannot evaluate {quoted(name)}: {cause}")


def several_results(name: str, arguments: list[Value], count: int) -> list[Value]:
    """What `[a, b] = name(...)` sets."""
    if name in INDEX_FUNCTIONS and not arguments and count <= len(INDEX_FUNCTIONS[name]):
        return [number(column) for column in list(INDEX_FUNCTIONS[name].values())[:count]]
    if name == "size" and len(arguments) == 1 and count == 2:
        return [number(extent) for extent in array_of(arguments[0]).data.shape]
    raise Fault(f"cannot evaluate {quoted(name)} with {count} results")


def _read(budget: WorkBudget, value: Value) -> Floats:
    budget.table(*array_of(value).data.shape)
    return floats(value)


def _constant(value: float, _budget: WorkBudget) -> Value:
    return number(value)


def _of_each(function: Callable[[Floats], Any], budget: WorkBudget, value: Value) -> Value:
    return Array(function(_read(budget, value)))


def _of_pairs(function: Callable[[Floats, Floats], Any], budget: WorkBudget, a: Value, b: Value) -> Value:
    return elementwise(function, floats(a), floats(b), budget)


def _reduced(
    function: Callable[..., Any], budget: WorkBudget, value: Value, along: Value | None = None
) -> Value:
    data = _read(budget, value)
    if along is not None:
        return Array(function(data, axis=_axis(along), keepdims=True))
    axis = None if data.shape == (0, 0) else int(len(data) == 1)
    return Array(function(data, axis=axis, keepdims=True))


def _axis(dimension: Value) -> int:
    if scalar(dimension) not in (1, 2):
        raise Fault("a dimension must be 1 or 2")
    return int(scalar(dimension)) - 1


def _extreme(function: np.ufunc, budget: WorkBudget, a: Value, b: Value | None = None) -> Value:
    if b is not None:
        found = _of_pairs(function, budget, a, b)
    elif floats(a).size:
        found = _reduced(function.reduce, budget, a)
    else:
        found = Array(np.empty((min(len(floats(a)), 1), floats(a).shape[1])))
    of_masks = all(array_of(each).data.dtype == bool for each in (a, b) if each is not None)
    return Array(floats(found).astype(bool)) if of_masks else found


def _shape(rows: Value | None, columns: Value | None) -> tuple[int, int]:
    if rows is None:
        return 1, 1
    if columns is None and floats(rows).size == 2:
        extents = floats(rows).ravel().tolist()
    else:
        extents = [scalar(rows), scalar(rows if columns is None else columns)]
    if not all(extent.is_integer() for extent in extents):
        raise Fault("a size must be a whole number")
    return max(0, int(min(extents[0], 1e18))), max(0, int(min(extents[1], 1e18)))


def _filled(
    fill: float, budget: WorkBudget, rows: Value | None = None, columns: Value | None = None
) -> Value:
    budget.table(*(shape := _shape(rows, columns)))
    return Array(np.full(shape, fill))


def _repmat(budget: WorkBudget, value: Value, rows: Value, columns: Value | None = None) -> Value:
    data, times = array_of(value).data, _shape(rows, columns)
    budget.table(max(1, len(data)) * times[0], max(1, data.shape[1]) * times[1])
    return Array(np.tile(data, times))


def _size(_budget: WorkBudget, value: Value, dimension: Value | None = None) -> Value:
    shape = array_of(value).data.shape
    return Array(np.array([shape], dtype=float)) if dimension is None else number(shape[_axis(dimension)])


def _measure(function: Callable[[Any], float], _budget: WorkBudget, value: Value) -> Value:
    return Array(np.array([[function(array_of(value).data)]]))


def _find(budget: WorkBudget, value: Value) -> Value:
    data = _read(budget, value)
    found = np.flatnonzero(data.ravel(order="F")) + 1.0
    if data.shape in ((0, 0), (1, 1)):
        return Array(found.reshape(len(found), len(found)))
    return Array(found[None, :] if len(data) == 1 else found[:, None])


def _ismember(budget: WorkBudget, value: Value, among: Value) -> Value:
    return Array(np.isin(_read(budget, value), _read(budget, among)))


def _struct(_budget: WorkBudget, *pairs: Value) -> Value:
    names, values = pairs[::2], pairs[1::2]
    if len(names) != len(values) or not all(isinstance(name, str) for name in names):
        raise Fault("struct takes pairs of a name and a value")
    if any(isinstance(value, Array) and value.is_cell for value in values):
        raise Fault("arrays of structs are not evaluated")
    return dict(zip(map(str, names), values, strict=True))


def _isfield(_budget: WorkBudget, value: Value, name: Value) -> Value:
    if not isinstance(name, str):
        raise Fault("isfield takes the name of one field")
    if isinstance(value, dict) and name in value:
        known(value[name])  # What left it unknown may not have run at all.
    return Array(np.array([[isinstance(value, dict) and name in value]]))


def _toggle_on(why_not_off: str, _budget: WorkBudget, case: Value, switch: Value) -> Value:
    if not isinstance(switch, str) or switch.lower() != "on":
        raise Fault(why_not_off)
    return case


def _toggle_extension(field: str, _budget: WorkBudget, case: Value, switch: Value) -> Value:
    """The field is what gets the warning that the extension is left out."""
    if not isinstance(case, dict) or not isinstance(switch, str) or switch.lower() not in ("on", "off"):
        raise Fault(f"toggle_{field} takes a case, and 'on' or 'off'")
    return {field: "on"} | case if switch.lower() == "on" else case


def _strcmp(_budget: WorkBudget, a: Value, b: Value) -> Value:
    if not isinstance(a, str) or not isinstance(b, str):
        raise Fault("strcmp is evaluated only with two pieces of text")
    return Array(np.array([[a == b]]))


def _divisor(data: Floats) -> Floats:
    # With 0.1 or Inf, MATLAB's remainders follow rules of their own.
    if not (np.isfinite(data) & (data == np.floor(data))).all():
        raise Fault("mod and rem are evaluated only with whole divisors")
    return data


def _round(data: Floats) -> Floats:
    """Halves go away from zero."""
    whole = np.trunc(data)
    return whole + np.sign(data) * (np.abs(data - whole) >= 0.5)


def _tand(degrees: Floats) -> Floats:
    if (degrees % 360 == 270).any():
        raise Fault("tand(-90) is not evaluated: it is -Inf in MATLAB, but Inf in Octave")
    return np.select([degrees % 180 == 0, degrees % 180 == 90], [0.0, np.inf], np.tan(np.deg2rad(degrees)))


_MAY_BE_COMPLEX = ("sqrt", "log", "log2", "log10", "asin", "acos", "atan")
_OF_EACH: dict[str, Callable[[Floats], Any]] = {
    **{name: getattr(np, name) for name in ("abs", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign", "deg2rad", "rad2deg", "real")},
    **{name: getattr(np, name) for name in ("isinf", "isnan", "isfinite")},
    **{name: real_only(getattr(np, name)) for name in _MAY_BE_COMPLEX},
    "sind": lambda x: np.where(x % 180 == 0, 0.0, np.sin(np.deg2rad(x))),
    "cosd": lambda x: np.where(x % 180 == 90, 0.0, np.cos(np.deg2rad(x))),
    "tand": _tand,
    "asind": real_only(lambda x: np.rad2deg(np.asin(x))),
    "acosd": real_only(lambda x: np.rad2deg(np.acos(x))),
    "atand": lambda x: np.rad2deg(np.atan(x)),
    "fix": np.trunc,
    "round": _round,
    "double": np.asarray,
}
_OF_PAIRS: dict[str, Callable[[Floats, Floats], Any]] = {
    "atan2": np.atan2,
    "hypot": np.hypot,
    "power": real_only(np.power),
    "mod": lambda a, b: np.where(b == 0, a, np.mod(a, _divisor(b))),
    "rem": lambda a, b: np.fmod(a, _divisor(b)),
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False}
_FILLS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_NUMBERS = {"pi": np.pi, "eps": 2.0**-52, "nargin": 0, **CONSTANTS}
_REDUCTIONS: dict[str, Callable[..., Any]] = {
    "sum": np.sum,
    "prod": np.prod,
    "all": np.all,
    "any": lambda data, **how: np.any(np.abs(data) > 0, **how),
}
_ALWAYS_ON = {
    "toggle_dcline": "DC lines in service are always modelled: to leave one out, set its status to 0",
    "toggle_iflims": "interface limits always apply: to leave them out, remove the field `if`",
}
_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_of_each, function) for name, function in _OF_EACH.items()},
    **{name: partial(_of_pairs, function) for name, function in _OF_PAIRS.items()},
    **{name: partial(_filled, fill) for name, fill in _FILLS.items()},
    **{name: partial(_constant, value) for name, value in _NUMBERS.items()},
    **{name: partial(_reduced, function) for name, function in _REDUCTIONS.items()},
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "numel": partial(_measure, lambda data: float(data.size)),
    "length": partial(_measure, lambda data: float(max(data.shape) if data.size else 0)),
    "isempty": partial(_measure, lambda data: not data.size),
    "size": _size,
    "find": _find,
    "ismember": _ismember,
    "repmat": _repmat,
    "struct": _struct,
    "isfield": _isfield,
    "idx_dcline": lambda _budget: {name: number(column) for name, column in DCLINE_COLUMNS.items()},
    **{name: partial(_toggle_on, why) for name, why in _ALWAYS_ON.items()},
    **{f"toggle_{field}": partial(_toggle_extension, field) for field in ("reserves", "softlims")},
    "strcmp": _strcmp,
}
