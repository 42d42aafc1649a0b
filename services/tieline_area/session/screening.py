"""An area's side of the screening: its list, what it reveals of it, and others' effects on its lines."""

from collections.abc import Sequence

import numpy as np

from tieline_area.model.constraints.security import ContingencyAnalysis, SecurityConstraints, SecurityScope
from tieline_area.network.reduction import Reduction
from tieline_area.results.constraints import Label, PostContingencyFlow
from tieline_area.session.effects import Effects
from tieline_area.session.expect import given, paired, shaped
from tieline_area.session.snapshot import Snapshot
from tieline_core.arrays import Floats, Ints, finite
from tieline_grid.case import Contingency
from tieline_grid.network import Network
from tieline_protocol import Refusal
from tieline_protocol.constraint_report import Constraint, foreign_name
from tieline_protocol.problem import Setup
from tieline_protocol.screening import Revealed, Trial
from tieline_protocol.security import Effect, SharedOutage

GIVE = 0.1
"""Of the run's tolerance: an effect that overloads a line by less is not worth a shared quantity."""


class OutageList:
    """What an area enforces in a run: its own contingencies, then ties that only their other owners list."""

    def __init__(self, network: Network, snapshot: Snapshot, setup: Setup) -> None:
        secured, area = given(setup.guarding, "`guarding`"), network.case.own_area or 0
        self.names = secured.names
        self.tolerance_mw = secured.tolerance_mw
        self.ids = snapshot.contingency_ids
        contingencies = list(snapshot.contingencies)
        self.labels = [Label(each.name, area, key) for each, key in zip(contingencies, self.ids, strict=True)]
        places = network.tie_outages(contingencies)
        for tie in secured.tie_outages:
            row = given(network.ties.get(tie), "a tie of this area")[1]
            other = int(network.wiring.areas[network.wiring.branch_ends[row]].sum()) - area
            if tie not in places:
                contingencies.append(Contingency(f"Tie {tie}", (row,)))
                self.labels.append(Label(contingencies[-1].name, other, tie, listed=False))
            else:
                speaker = area if tie in secured.speaks_for else other
                self.labels[places[tie]] = Label(contingencies[places[tie]].name, speaker, tie)
        ratings = network.emergency.copy()
        for tie, line in network.tie_lines.items():
            ratings[line] = secured.emergency_mw.get(tie, np.inf) if network.susceptance[line] else np.inf
        ratings[network.monitors != area] = np.inf
        shaped(np.array(secured.regions, float), "regions", network.size - network.own)
        self.scopes = [
            SecurityScope(contingencies, ratings, setup.islands, secured.regions, period.makeup)
            for _, period in paired(range(setup.period_count), secured)
        ]


class Screener:
    """One period's screening: what the area reveals of its contingencies, and what others' would do to it."""

    def __init__(self, security: SecurityConstraints, reduction: Reduction, outages: OutageList) -> None:
        self.security = security
        self._effects = Effects(security, reduction)
        self._network = reduction.network
        self._area, self._names = self._network.case.own_area or 0, outages.names
        self.listed, self.tolerance_mw = outages.labels, outages.tolerance_mw
        self._tie_labels = {
            each.id: each for each in self.listed if each.id and each.id in reduction.network.ties
        }
        self._spoken = {
            outages.ids[place]: number
            for number, place in enumerate(security.enforced)
            if self.listed[place].area == self._area
        }
        """The numbers of the contingencies that this area reveals, by id."""
        self._ids = {number: name for name, number in self._spoken.items()}
        self._shared: set[tuple[int, str]] = set()
        self._last: list[str] = []
        self.received: list[Label] = []

    def share(self, outages: Sequence[SharedOutage]) -> None:
        for outage in outages:
            effect, key = outage.effect, (outage.owner, outage.effect.id)
            if key in self._shared:
                continue
            self._shared.add(key)
            if outage.directions is None:
                number = given(self._spoken.get(effect.id), "a contingency of this area")
                self.security.send(number, self._effects.shape(number).mixing)
            else:
                directions = shaped(outage.directions, "directions", effect.parts, self._effects.width)
                self.security.receive(self._effects.inside(directions), self._lines(effect))
                self.received.append(self.label_of(*key))

    def label_of(self, owner: int, name: str) -> Label:
        if owner == self._area and name in self._spoken:
            return self.listed[self.security.enforced[self._spoken[name]]]
        area = self._names.get(owner, f"Area {owner}")
        return self._tie_labels.get(name) or Label(foreign_name(area, name), owner, name)

    def names_behind(self, constraints: Sequence[Constraint], with_revealed: bool) -> dict[str, str]:
        """For the ids by which others' reports can know this area's contingencies."""
        ids = {name for owner, name in self._shared if owner == self._area}
        ids |= {each.contingency_id or "" for each in constraints if each.contingency_area == self._area}
        ids |= {tie for tie, label in self._tie_labels.items() if label.area == self._area}
        ids.update(self._last if with_revealed else ())
        return {name: self.label_of(self._area, name).name for name in sorted(ids)}

    def margin(self, analysis: ContingencyAnalysis) -> float | None:
        return finite(self._effects.margin(analysis, GIVE * self.tolerance_mw, self.tolerance_mw))

    def reveal(self, analysis: ContingencyAnalysis, margin: float | None, grew: bool) -> Revealed:
        numbers = np.array(sorted(set(self._ids) - self.security.lodf.singular), np.int64)
        chosen = self._effects.extreme(numbers, analysis.quantities, np.inf if margin is None else margin)
        self._last = [self._ids[number] for number in chosen.tolist()]
        return self._revealed(chosen, analysis.quantities, grew)

    def reveal_again(self, ids: Sequence[str]) -> Revealed:
        """Those that are still on the list, without amounts."""
        numbers = np.array([self._spoken[name] for name in ids if name in self._spoken], np.int64)
        return self._revealed(numbers, np.zeros(len(self.security.lodf.lines)), False)

    def screen(
        self, analysis: ContingencyAnalysis, trials: Sequence[Trial]
    ) -> tuple[list[tuple[int, str]], list[PostContingencyFlow]]:
        """The effects that this area wants to hold, and what is worse than anything that it holds."""
        keys = [(trial.owner, effect.id) for trial in trials for effect in trial.effects]
        effects = [effect for trial in trials for effect in trial.effects]
        blocks = [shaped(t.injections, "injections", len(t.effects), self._effects.width) for t in trials]
        out = [
            (i, line) for i, each in enumerate(effects) if each.ties for line in self._lines(each).tolist()
        ]
        threshold = self._effects.threshold(analysis, GIVE * self.tolerance_mw, self.tolerance_mw)
        injections = np.vstack([np.zeros((0, self._effects.width)), *blocks])
        flows, which = self._effects.worst(analysis, injections, out, threshold)
        beyond = np.abs(flows) - self._effects.allowed(analysis)
        worse = np.flatnonzero(beyond > GIVE * self.tolerance_mw).tolist()
        wanted = {keys[which[place]] for place in np.flatnonzero(np.abs(flows) > threshold)} - self._shared
        foreign = [PostContingencyFlow(at, self.label_of(*keys[which[at]]), flows[at]) for at in worse]
        return sorted(wanted), foreign

    def _revealed(self, numbers: Ints, quantities: Floats, grew: bool) -> Revealed:
        lodf, effects = self.security.lodf, []
        directions: list[Floats] = [np.zeros((0, self._effects.width))]
        amounts: list[Floats] = [np.zeros(0)]
        tie_of = {line: tie for tie, line in self._network.tie_lines.items()}
        for number in numbers.tolist():
            shape, parts = self._effects.shape(number), lodf.span_of(number)
            ties = [tie_of[line] for line in lodf.lines[parts].tolist() if line in tie_of]
            alone = self.listed[self.security.enforced[number]].id in self._tie_labels
            effects.append(Effect(id=self._ids[number], parts=len(shape.mixing), ties=ties, tie_alone=alone))
            directions.append(shape.directions)
            amounts.append(shape.mixing @ quantities[parts])
        return Revealed(
            effects=effects, directions=np.vstack(directions), amounts=np.concatenate(amounts), grew=grew
        )

    def _lines(self, effect: Effect) -> Ints:
        if not set(effect.ties) <= set(self._network.tie_lines):
            raise Refusal("bad_message", "an effect names a tie that this area does not have in service")
        return np.array([self._network.tie_lines[tie] for tie in effect.ties], np.int64)
