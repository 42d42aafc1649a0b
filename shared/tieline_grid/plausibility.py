"""Sizes that a case may have, but that are more likely a slip, such as a load typed in W or kW.

Each is judged against the rest of the case, so a case that is large or small throughout gets no warning.
"""

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import Problem
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.findings import at_field, one_warning
from tieline_grid.lookup import ends_of, in_service, own_buses

_TIMES_ALL_SUPPLY = 10
_TIMES_THE_USUAL = 1000
_LARGEST_USUAL_MW = 100_000
"""More than any real bus takes, or any real unit must make."""
_ADVICE = "check that it is in MW"


def size_notices(case: Case) -> list[str]:
    """A sentence for each kind of implausible size in a whole case or an area's case."""
    return [str(warning) for warning in size_warnings(case)]


def size_warnings(case: Case) -> list[Problem]:
    # A case that is yet to be refused may hold anything.
    with np.errstate(all="ignore"):
        loads = _finite(case.bus[:, c.PD] + case.bus[:, c.GS]) * (case.bus[:, c.BUS_TYPE] != c.ISOLATED)
        low, high = case.gen[:, c.PMIN], case.gen[:, c.PMAX]
        forced = _finite(np.minimum(np.maximum(low, 0), high)) * in_service(case, "gen")
        return [
            *(_outliers(case, "bus", "a load", loads, loads) or _beyond_supply(case, loads)),
            *_outliers(case, "gen", "a forced output", forced, np.append(loads, forced)),
        ]


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)


def _outliers(case: Case, table: str, what: str, values: Floats, peers: Floats) -> list[Problem]:
    if not len(sizes := np.sort(np.abs(peers[peers != 0]))):
        return []
    usual = sizes[(len(sizes) - 1) // 2]
    if not (rows := np.flatnonzero(np.abs(values) > max(_LARGEST_USUAL_MW, _TIMES_THE_USUAL * usual))).size:
        return []
    cause = f"{what} of {_mw(values[rows[0]])} is implausible beside the usual {_mw(usual)}: {_ADVICE}"
    return one_warning(case, table, rows.tolist(), cause)


def _beyond_supply(case: Case, loads: Floats) -> list[Problem]:
    capacity = np.maximum(case.gen[in_service(case, "gen"), c.PMAX], 0).sum()
    supply = capacity - loads[loads < 0].sum() + _most_imports(case)
    if not loads[loads > 0].sum() > _TIMES_ALL_SUPPLY * supply > 0:
        return []
    beyond = f"is far beyond the {_mw(supply)} that can be supplied: {_ADVICE}"
    if (rows := np.flatnonzero(loads > _TIMES_ALL_SUPPLY * supply)).size:
        return one_warning(case, "bus", rows.tolist(), f"a load of {_mw(loads[rows[0]])} {beyond}")
    return [at_field(case, "bus", f"the total load of {_mw(loads[loads > 0].sum())} {beyond}")]


def _most_imports(case: Case) -> float:
    is_far = np.append(~own_buses(case), False)
    ac, dc = (
        getattr(case, table)[in_service(case, table) & is_far[ends_of(case, table)].any(axis=1)]
        for table in ("branch", "dcline")
    )
    ratings = np.where(ac[:, c.RATE_A] == 0, np.inf, ac[:, c.RATE_A])
    return float(ratings.sum() + np.abs(dc[:, [c.DC_PMIN, c.DC_PMAX]]).max(axis=1).sum())


def _mw(value: float) -> str:
    return f"{value:,.0f} MW" if 100 <= abs(value) < 1e15 else f"{value:.3g} MW"
