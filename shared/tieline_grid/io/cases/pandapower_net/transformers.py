"""pandapower's transformers as branches: its T model with the tap changers where they stand."""

import cmath
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline_core.arrays import is_above
from tieline_grid.io.cases.pandapower_net.frames import Element, Net

SIDES = ("hv", "mv", "lv")


@dataclass(frozen=True)
class TwoWindings:
    mva: float
    impedance: complex
    """Per unit of its own rating, like the admittance."""
    magnetising: complex
    hv_kv: float
    lv_kv: float
    shift: float
    hv_share: tuple[float, float] = (0.5, 0.5)
    """Of the resistance and the reactance."""

    def tapped(self, side: str, ratio: float, angle: float) -> "TwoWindings":
        if side == "hv":
            return replace(self, hv_kv=self.hv_kv * ratio, shift=self.shift + angle)
        return replace(self, lv_kv=self.lv_kv * ratio, shift=self.shift - angle)

    def branch(self, hv_bus_kv: float, lv_bus_kv: float, base_mva: float) -> tuple[complex, float]:
        """The series impedance of its pi equivalent, and its ratio."""
        first = complex(self.impedance.real * self.hv_share[0], self.impedance.imag * self.hv_share[1])
        series = self.impedance + first * (self.impedance - first) * self.magnetising
        lv_ratio = self.lv_kv / lv_bus_kv
        return series * (lv_ratio**2 * base_mva / self.mva), self.hv_kv / hv_bus_kv / lv_ratio


class Transformers:
    def __init__(self, net: Net) -> None:
        self._net = net

    def two_windings(self, trafo: Element) -> TwoWindings:
        step, mva = self._step(trafo), trafo.positive("sn_mva")
        model = TwoWindings(
            mva * trafo.positive("parallel", 1),
            _impedance(trafo, step, ""),
            _magnetising(trafo, mva),
            trafo.positive("vn_hv_kv"),
            trafo.positive("vn_lv_kv"),
            trafo.number("shift_degree", 0),
            (
                trafo.number("leakage_resistance_ratio_hv", 0.5),
                trafo.number("leakage_reactance_ratio_hv", 0.5),
            ),
        )
        for changer, row in (("tap", step), ("tap2", None)):
            if (side := trafo.text(f"{changer}_side")) in ("hv", "lv"):
                model = model.tapped(side, *_setting(trafo, changer, row))
        return model

    def three_windings(self, trafo: Element) -> Iterator[TwoWindings]:
        """From the high voltage to the star, which has that voltage too, and from there to the two others."""
        step, ratings = self._step(trafo), [trafo.positive(f"sn_{side}_mva") for side in SIDES]
        # Each is between its side and the next, and per unit of the smaller of the two.
        between = [
            _impedance(trafo, step, f"_{side}") / float(min(ratings[at], ratings[at - 2]))
            for at, side in enumerate(SIDES)
        ]
        for at, side in enumerate(SIDES):
            has_losses = side == (trafo.text("loss_side") or "hv")
            model = TwoWindings(
                ratings[at],
                (between[at] + between[at - 1] - between[at - 2]) / 2 * ratings[at],
                _magnetising(trafo, ratings[at]) if has_losses else 0,
                trafo.positive("vn_hv_kv"),
                trafo.positive(f"vn_{side}_kv"),
                trafo.number(f"shift_{side}_degree", 0) if at else 0,
            )
            if trafo.text("tap_side") == side:
                ratio, angle = _setting(trafo, "tap", step)
                outer, inner = ("lv", "hv") if at else ("hv", "lv")
                at_star = trafo.flag("tap_at_star_point", False)
                model = (
                    model.tapped(inner, 1 / ratio, -angle) if at_star else model.tapped(outer, ratio, angle)
                )
            yield model

    def _step(self, trafo: Element) -> Element | None:
        """Its row in the table of characteristics, if it uses one."""
        if not trafo.flag("tap_dependency_table", False):
            return None
        if (
            row := self._steps.get((trafo.number("id_characteristic_table"), trafo.number("tap_pos")))
        ) is None:
            raise trafo.fault("trafo_characteristic_table has no row for this position", "tap_pos")
        return row

    @cached_property
    def _steps(self) -> dict[tuple[float, float], Element]:
        rows = self._net["trafo_characteristic_table"]
        return {(row.number("id_characteristic"), row.number("step")): row for row in rows}


def _impedance(trafo: Element, step: Element | None, side: str) -> complex:
    whole, real = ((step or trafo).number(f"{part}{side}_percent") / 100 for part in ("vk", "vkr"))
    if is_above(abs(real), abs(whole)):
        raise (step or trafo).fault(f"cannot be above vk{side}_percent", f"vkr{side}_percent")
    return complex(real, np.sign(whole) * np.sqrt(max(whole**2 - real**2, 0)))


def _magnetising(trafo: Element, mva: float) -> complex:
    real, whole = trafo.number("pfe_kw", 0) / 1000 / mva, trafo.number("i0_percent", 0) / 100
    return complex(real, -np.sqrt(max(np.square(whole) - np.square(real), 0)))


def _setting(trafo: Element, changer: str, step: Element | None) -> tuple[float, float]:
    """The factor on its side's voltage, and its angle in degrees."""
    if step:
        return step.positive("voltage_ratio"), step.number("angle_deg", 0)
    kind = trafo.text(f"{changer}_changer_type")
    if f"{changer}_changer_type" not in trafo.cells:  # Before pandapower 3
        kind = "Ideal" if trafo.flag(f"{changer}_phase_shifter", False) else "Ratio"
    if not (trafo.has(f"{changer}_pos") and trafo.has(f"{changer}_neutral")):
        return 1, 0
    steps = trafo.number(f"{changer}_pos") - trafo.number(f"{changer}_neutral")
    size, degrees = (
        trafo.number(f"{changer}_step_percent", 0) / 100,
        trafo.number(f"{changer}_step_degree", 0),
    )
    if kind == "Ideal":
        if size and degrees:
            raise trafo.fault("an ideal phase shifter has a step in percent or in degrees, not both")
        return 1, steps * degrees if degrees else 2 * np.degrees(np.arcsin(steps * size / 2))
    if kind not in ("Ratio", "Symmetrical"):
        return 1, 0
    voltage = 1 + steps * size * np.exp(1j * np.radians(degrees))
    return np.abs(voltage), np.degrees(cmath.phase(voltage))
