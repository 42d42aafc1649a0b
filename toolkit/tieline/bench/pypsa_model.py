"""The same secure dispatch in PyPSA, which builds a row for every line after every outage."""

from typing import Any

import numpy as np

from tieline.bench.outage_check import enforced, is_one_line
from tieline.bench.probes import injection_of
from tieline.result import Result
from tieline_area.model.power_flow import PowerFlow
from tieline_core.arrays import Floats
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.network import Network, build_network
from tieline_grid.supply import Supply, build_supply
from tieline_protocol import DcModel
from tieline_protocol.problem import Formulation

UNLIMITED_MW = 1e6
NEGLIGIBLE_MW = 1e-4
BINDING_MW = 0.01


def line_outages(case: Case, reference: Result) -> list[int]:
    return sorted({each.branches[0] for each in enforced(case, reference) if is_one_line(each)})


def differences(case: Case, reference: Result) -> list[str]:
    """Why PyPSA's optimum need not be ours. Angle limits and softness count only where they shape ours."""
    network = build_network(case, reference.dc_model)
    overload = reference.security.overload_mw if reference.security else 0.0
    others = not all(map(is_one_line, enforced(case, reference)))
    found = {
        f"its limits are hard, and ours leave {overload:.4g} MW of overload": overload > NEGLIGIBLE_MW,
        "it has one rating, so rateC stands for rateA too": (_normal(network) != network.emergency).any(),
        "an angle limit binds, and it is given none": _angle_binds(network, reference),
        "it is given no interfaces": bool(case.interfaces),
        "it cannot lose units, DC lines or several lines at once": others,
    }
    return [reason for reason, present in found.items() if present]


def optimise(grid: Any, case: Case, dc_model: DcModel, outages: list[int]) -> tuple[str, float | None]:
    """Fills an empty `pypsa.Network`. Returns the solver's last word, and the cost if there is one."""
    network = build_network(case, dc_model)
    supply = build_supply(network, Formulation())
    _add_supply(grid, network, supply)
    branches = _add_branches(grid, network)
    _, condition = grid.optimize.optimize_security_constrained(
        branch_outages=branches[branches.isin([str(row) for row in outages], level=1)],
        # Its quickest way to HiGHS, with no file between; and one thread, as every other method has.
        io_api="direct",
        solver_name="highs",
        solver_options={"threads": 1},
    )
    return condition, float(grid.objective + supply.base_cost.sum()) if condition == "optimal" else None


def _normal(network: Network) -> Floats:
    rating = np.abs(network.case.branch[network.line_rows, col.RATE_A])
    return np.where((rating > 0) & (network.susceptance != 0), rating, np.inf)


def _angle_binds(network: Network, reference: Result) -> bool:
    flow, rating = PowerFlow(network), _normal(network)
    readings = network.readings(flow.angles(injection_of(network, reference) + network.shift_injection))
    above = (flow.high < rating) & (readings > flow.high - BINDING_MW)
    below = (flow.low > -rating) & (readings < flow.low + BINDING_MW)
    return bool((above | below).any())


def _add_supply(grid: Any, network: Network, supply: Supply) -> None:
    buses, injection = network.ids.astype(str), supply.injection.tocsc()
    grid.add("Bus", buses)
    grid.add("Load", buses, bus=buses, p_set=-supply.fixed)

    def add(component: str, chosen: Any, **ends: Any) -> None:
        grid.add(
            component,
            chosen.astype(str),
            p_nom=1.0,
            p_min_pu=supply.low[chosen].clip(-UNLIMITED_MW),
            p_max_pu=supply.high[chosen].clip(max=UNLIMITED_MW),
            marginal_cost=supply.linear[chosen],
            marginal_cost_quadratic=supply.quadratic[chosen],
            **ends,
        )

    terminals, gains = np.diff(injection.indptr), injection.data
    if len(units := np.flatnonzero(terminals == 1)):
        at = injection.indptr[units]
        add("Generator", units, bus=buses[injection.indices[at]], sign=gains[at])
    if len(links := np.flatnonzero(terminals == 2)):
        first = injection.indptr[links]
        sends_first = gains[first] < gains[first + 1]
        start, end = first + ~sends_first, first + sends_first
        bus0, bus1 = buses[injection.indices[start]], buses[injection.indices[end]]
        add("Link", links, bus0=bus0, bus1=bus1, efficiency=gains[end])


def _add_branches(grid: Any, network: Network) -> Any:
    """Returns PyPSA's index of them, each named by its row. Only its transformers shift phase."""
    buses, rating = network.ids.astype(str), np.minimum(network.emergency, UNLIMITED_MW)
    for component, shifts in (("Line", False), ("Transformer", True)):
        if len(lines := np.flatnonzero((network.susceptance != 0) & ((network.shift != 0) == shifts))):
            grid.add(
                component,
                network.line_rows[lines].astype(str),
                bus0=buses[network.start[lines]],
                bus1=buses[network.end[lines]],
                # A transformer's reactance is per unit of its own rating.
                x=(rating[lines] if shifts else 1.0) / network.susceptance[lines],
                s_nom=rating[lines],
                **({"phase_shift": np.degrees(network.shift[lines])} if shifts else {}),
            )
    return grid.passive_branches().index
