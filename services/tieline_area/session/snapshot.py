"""One version of an area's data, with what can be worked out from it ahead of any run."""

import copy
import hmac
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tieline_area.model.model import usual_price
from tieline_area.network.reduction import Reduction
from tieline_grid.case import Case, Contingency
from tieline_grid.families import families_in
from tieline_grid.network import Network, base_power, build_network, usual_load
from tieline_grid.outages import contingencies_of
from tieline_grid.periods import periods_of
from tieline_grid.periods.horizon import Periods
from tieline_grid.supply import Supply, build_supply
from tieline_grid.ties import describe_ties, label_ties, under_agreement
from tieline_protocol import DcModel, Tie
from tieline_protocol.periods import Horizon
from tieline_protocol.problem import Formulation
from tieline_protocol.ties import Agreement, Labels

ID_DIGITS = 12


class Snapshot:
    """An area's case as one run or several pin it, with its keyed version."""

    def __init__(self, case: Case, secret: bytes) -> None:
        self.case, self._secret = case, secret
        tables = [case.bus, case.gen, case.branch, case.gencost, case.dcline, case.dclinecost]
        # A case with none of what follows keeps the version that earlier releases gave it.
        tables += [table for table in (case.ramps, case.storage) if table is not None and table.size]
        tables += case.forecast.arrays() if case.forecast else ()
        more = [repr(family.of(case)) for family in families_in(case)]
        more += [] if case.contingencies is None else [repr(case.contingencies)]
        texts = [np.frombuffer(text.encode(), np.uint8) for text in more]
        self.version = self.token([np.array([case.base_mva]), *tables, *texts])
        self.warnings: Sequence[str] = ()
        """For the area's own result of the run."""
        self._last_periods: tuple[Horizon, Periods] | None = None
        self._views: dict[DcModel, View] = {}
        self._origin: Snapshot | None = None
        self._agreed: tuple[Agreement, Snapshot] | None = None

    def variant(self, case: Case) -> "Snapshot":
        """The same version of the data, as one run is to use it."""
        other = copy.copy(self)
        other.case, other._last_periods, other._views, other._agreed = case, None, {}, None
        other._origin = self._origin or self
        return other

    def under(self, agreement: Agreement) -> "Snapshot":
        last = self._agreed
        if last is None or last[0] != agreement:
            last = self._agreed = (agreement, self.variant(under_agreement(self.case, agreement)))
        return last[1]

    def token(self, arrays: Iterable[NDArray[Any]]) -> str:
        """Keyed, so that nobody can test a guess at the data against it."""
        digest = hmac.new(self._secret, digestmod="sha256")
        for array in arrays:
            digest.update(repr(array.shape).encode())
            digest.update((array + 0.0).tobytes())
        return digest.hexdigest()[:32]

    @cached_property
    def contingencies(self) -> Sequence[Contingency]:
        return self._origin.contingencies if self._origin else contingencies_of(self.case)

    @cached_property
    def contingency_ids(self) -> list[str]:
        """Keyed like the versions. An id lasts as long as its name and its equipment's places do."""
        digests = (hmac.digest(self._secret, repr(each).encode(), "sha256") for each in self.contingencies)
        return [digest.hex()[:ID_DIGITS] for digest in digests]

    @cached_property
    def labels(self) -> Labels:
        return label_ties(self.case)

    def periods(self, horizon: Horizon) -> Periods:
        last = self._last_periods
        if last is None or last[0] != horizon:
            last = self._last_periods = (horizon, periods_of(self.case, horizon))
        return last[1]

    def view(self, dc_model: DcModel) -> "View":
        if dc_model not in self._views:
            self._views[dc_model] = View(self, dc_model)
        return self._views[dc_model]


class View:
    """The data under one DC model."""

    def __init__(self, snapshot: Snapshot, dc_model: DcModel) -> None:
        self.snapshot, self.dc_model = snapshot, dc_model
        self.ties: list[Tie] = describe_ties(snapshot.case, dc_model)
        self._last: tuple[frozenset[str], Reduction] | None = None

    @cached_property
    def network(self) -> Network:
        return build_network(self.snapshot.case, self.dc_model)

    @cached_property
    def supply(self) -> Supply:
        return build_supply(self.network, Formulation())

    def variables_of(self, network: Network, formulation: Formulation) -> Supply:
        """Those of the plain problem are at hand already."""
        plain = formulation.shed_cost is None and not formulation.diagnose and network is self.network
        plain &= formulation.offer_cap is None and formulation.offer_floor is None
        return self.supply if plain else build_supply(network, formulation)

    @cached_property
    def topology_version(self) -> str:
        network = self.network
        ids = network.ids
        return self.snapshot.token([ids[network.start], ids[network.end], network.susceptance])

    @cached_property
    def scales(self) -> tuple[float | None, float | None]:
        """Of price and of power. They are coarse on purpose: the coordinator only needs a place to start."""
        price, load = usual_price(self.supply, base_power(self.network)), usual_load(self.network)
        return price and _coarse(price), load and _coarse(load)

    def reduction(self, open_ties: Iterable[str]) -> Reduction:
        opened = frozenset(open_ties) & {tie.id for tie in self.ties if tie.in_service}
        last = self._last
        if last is None or last[0] != opened:
            network = build_network(self.snapshot.case, self.dc_model, opened) if opened else self.network
            last = self._last = (opened, Reduction(network))
        return last[1]


def _coarse(value: float) -> float:
    return float(4.0 ** round(math.log(value, 4)))
