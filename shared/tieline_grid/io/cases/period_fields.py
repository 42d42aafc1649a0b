"""Ramps and storage. Only periods use them, so what is wrong with them is kept for that moment."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.findings import at_field, one_warning
from tieline_grid.structs import is_empty, table_of_numbers
from tieline_grid.unlimited import without_huge_limits

RampColumn: TypeAlias = Literal["ramp_agc", "ramp_10", "ramp_30"]

_RAMP_MINUTES: dict[RampColumn, int] = {"ramp_agc": 1, "ramp_10": 10, "ramp_30": 30}
_RAMP_ROUNDING = 0.01
"""Rates that are closer than this share of the larger one agree."""
_RAMPS_DISAGREE = "the ramp columns disagree"
# By width, where the columns go that earlier versions of PowerModels lack: ps, qs and q_loss.
_MISSING_STORAGE_COLUMNS = {14: [1, 1, 13], 16: [15]}


def ramp_columns_of(gen: Floats) -> Floats:
    """Generators by the three ramp columns, in MW/min."""
    given = gen[:, c.RAMP_AGC : c.RAMP_30 + 1]
    return np.pad(given, [(0, 0), (0, len(_RAMP_MINUTES) - given.shape[1])]) / list(_RAMP_MINUTES.values())


def ramps_of(columns: Floats) -> Floats | None:
    """For each generator, the first of its rates that is not 0."""
    rates = columns[np.arange(len(columns)), (columns != 0).argmax(axis=1)]
    rates[rates == np.inf] = 0
    return rates if rates.any() else None


def with_ramp_column(case: Case, column: RampColumn | None) -> Case:
    """The case with this column's rates. A generator that has 0 there keeps the usual order."""
    if column is None:
        return case
    columns, at = case.ramp_columns, list(_RAMP_MINUTES).index(column)
    if columns is None or not columns[:, at].any():
        raise InputError(Problem(f"no generator has a rate in {column}", case.source, field="ramp_column"))
    ramps = ramps_of(np.column_stack([columns[:, at], columns]))
    return without_huge_limits(replace(case, ramps=ramps, warnings=without_ramp_warning(case.warnings)))


def ramp_warnings(case: Case) -> list[Problem]:
    if (columns := case.ramp_columns) is None:
        return []
    slowest = np.where(columns > 0, columns, np.inf).min(axis=1)
    if not (rows := np.flatnonzero(slowest < (1 - _RAMP_ROUNDING) * columns.max(axis=1)).tolist()):
        return []
    given = {name: rate for name, rate in zip(_RAMP_MINUTES, columns[rows[0]].tolist(), strict=True) if rate}
    rates = listed([f"{60 * rate:,.6g} MW an hour by {name}" for name, rate in given.items()])
    cause = (
        f"{_RAMPS_DISAGREE}: {rates}. Periods use {next(iter(given))}, unless you choose another with "
        "--ramp-column, or set those before it to 0"
    )
    return one_warning(case, "gen", rows, cause)


def without_ramp_warning(warnings: Iterable[str]) -> tuple[str, ...]:
    return tuple(warning for warning in warnings if f": {_RAMPS_DISAGREE}: " not in warning)


def storage_of(value: object) -> Floats:
    if is_empty(value):
        return np.zeros((0, c.STORE_WIDTH))
    if (table := table_of_numbers(value)) is not None:
        if missing := _MISSING_STORAGE_COLUMNS.get(table.shape[1]):
            return np.insert(table, missing, 0.0, axis=1)
        if table.shape[1] >= c.STORE_WIDTH:
            return table[:, : c.STORE_WIDTH]
    return np.full((1, c.STORE_WIDTH), np.nan)


def period_length_warnings(case: Case, time_elapsed: object) -> list[Problem]:
    """PowerModels takes a period's hours from this field. One hour is also the default here."""
    hours = None if is_empty(time_elapsed) else table_of_numbers(time_elapsed)
    if hours is None or not len(case.storage) or (hours == 1).all():
        return []
    cause = (
        f"periods of {60 * hours.flat[0]:g} minutes are not taken from this field: their length comes from "
        "the forecast's times, or from --period-minutes"
    )
    return [at_field(case, "time_elapsed", cause)]
