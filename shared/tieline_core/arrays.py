"""Names for the array types, and small helpers on numbers. `Floats` are always 64-bit."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # scipy.sparse ships no types

TINY = 1e-300
"""Keeps a quotient of two zeros at zero."""
LARGEST_NUMBER = 2**53 - 1
"""Up to here, a float holds every whole number."""
ROUNDING = 1e-12
"""Of a number: more than a few steps of arithmetic change it by, and less than anyone means."""


def largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


def is_above(one: Floats | float, other: Floats | float) -> Bools:
    """By more than rounding. Another tool may have worked out two equal limits in two ways."""
    return np.greater(one, other) & ~np.isclose(one, other, rtol=ROUNDING, atol=ROUNDING)


def halfway(low: Floats, high: Floats, reach: float) -> Floats:
    """Between these limits, taking none to be further out than `reach`."""
    return (np.clip(-reach, low, high) + np.clip(reach, low, high)) / 2


def spans(starts: Ints, counts: Ints) -> Ints:
    """The ranges with these starts and lengths, end to end."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def slices(sizes: Sequence[int]) -> list[slice]:
    """Of parts with these sizes that lie end to end."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


def first_places(sizes: Sequence[int]) -> Bools:
    """A row for each size, as long as the largest, in which that many places are true."""
    return np.arange(max(sizes)) < np.array(sizes)[:, None]


def layered(values: Floats, mask: Bools, fill: float = 0.0) -> Floats:
    """Puts the values, or the rows of them, where the mask is true."""
    result = np.full((*mask.shape, *values.shape[1:]), fill)
    result[mask] = values
    return result


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix by its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def effect_sizes(effects: Floats) -> Floats:
    """The power that each row of injections moves, if it adds up to zero."""
    return np.abs(effects).sum(axis=1) / 2


def total_of(values: Sequence[float | None]) -> float | None:
    """None if any is withheld."""
    return None if None in values else float(sum(value or 0.0 for value in values))


def finite(value: float) -> float | None:
    """None stands for no limit, or no value."""
    return float(value) if math.isfinite(value) else None


def sums(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """The total of the values in each group."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def is_identifier(values: Floats) -> Bools:
    """Which values can number a bus, an area or a row."""
    return (values >= 0) & (values <= LARGEST_NUMBER) & (values == np.floor(values))


def loading(flow: float, low: float | None, high: float | None) -> float | None:
    """The flow as a fraction of the limit in its direction."""
    limit = high if flow >= 0 else low
    return abs(flow / limit) if limit else None


def is_binding(flow: float, low: float | None, high: float | None) -> bool:
    """Within a tenth of a percent of a limit."""
    at_high = high is not None and flow >= high - 1e-3 * abs(high) - 1e-6
    return at_high or (low is not None and flow <= low + 1e-3 * abs(low) + 1e-6)
