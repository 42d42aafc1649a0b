"""The solved state in a PSS/E .raw file, which has voltages but no flows."""

import math
from dataclasses import replace

import numpy as np

from tieline_core.errors import Problem
from tieline_grid import columns as c
from tieline_grid.io.cases.psse import RawConverter
from tieline_grid.io.cases.psse.library import parsed_by_library, require_library
from tieline_grid.io.cases.psse.raw_file import WATTS_IN_A_MW, RawRecord, read_raw_file
from tieline_grid.io.measurements.matpower import network_of, with_flows
from tieline_grid.io.measurements.solved import SolvedCase
from tieline_grid.io.measurements.voltages import flows_from_voltages
from tieline_grid.lookup import in_service

_UNREAD_BUSES = {
    "vsc dc line": slice(1),
    "multi-terminal dc": slice(1),
    "facts device": slice(1, 3),
    "gne device": slice(3, 5),
    "induction machine": slice(1),
}
"""For equipment that carries power and is not read, where on its lines a bus can stand."""


def solved_raw(text: str, source: str) -> SolvedCase:
    require_library(source)
    file = read_raw_file(text, source, for_flows=True)
    converter = RawConverter(file, parsed_by_library(file)[0])
    case, buses = network_of(converter.rows.stored(), source), file.records["bus"]
    bus = case.bus.copy()
    bus[: len(buses), [c.VM, c.VA]] = [[each["VM"], each["VA"]] for each in buses]
    case, base_kv = replace(case, bus=bus), {each["I"]: each["BASKV"] for each in buses}
    shunts = np.zeros((len(case.branch), 2), complex)
    for row, (record, winding) in zip(shunts, converter.branch_records, strict=True):
        if record.kind == "branch":  # The conductances at its ends are in the buses' `Gs`.
            row[:] = [1j * (record["B"] / 2 + record[end]) for end in ("BI", "BJ")]
        elif record.kind == "transformer" and winding in (None, 1):
            row[0] = _magnetising(record, file.base_mva, base_kv[record["I"]])
    solved = with_flows(case, *flows_from_voltages(case, shunts, np.arange(len(bus)) >= len(buses)))
    dc_flows = np.array([_dc_flows(each) for each in file.records["two-terminal dc"]]).reshape(-1, 2)
    named = {
        each for name, at in _UNREAD_BUSES.items() for line in file.unread[name] for each in line.values[at]
    }
    is_unknown = np.array([f"{number:.0f}" in named for number in bus[:, c.BUS_I].tolist()])
    doubts = [
        Problem(
            f"the {name} data are not read, so their buses' loads are taken from the flows",
            source,
            line.number,
        )
        for name in _UNREAD_BUSES
        for line in file.unread[name][:1]
    ]
    return replace(
        solved,
        demand=np.where(is_unknown, np.nan, solved.demand),
        dc_flows=dc_flows * in_service(case, "dcline")[:, None],
        warnings=doubts,
    )


def _magnetising(transformer: RawRecord, base_mva: float, bus_kv: float) -> complex:
    """In per-unit at its first bus. With `CM` = 2, the file has the no-load loss and the exciting current."""
    if transformer["CM"] != 2:
        return complex(transformer["MAG1"], transformer["MAG2"])
    impedances, winding = transformer.parts[:2]
    scale = (bus_kv / winding["NOMV"] if bus_kv and winding["NOMV"] else 1) ** 2 / base_mva
    loss, apparent = transformer["MAG1"] / WATTS_IN_A_MW, transformer["MAG2"] * impedances["SBASE1-2"]
    return scale * complex(loss, -math.sqrt(max(0, apparent * apparent - loss * loss)))


def _dc_flows(line: RawRecord) -> tuple[float, float]:
    """What enters at the rectifier and at the inverter, if the line holds its schedule.

    `VSCHD` is the voltage at `RCOMP` ohms from the inverter. A negative `SETVL` in MW is met at the inverter.
    """
    setting, kv = line["SETVL"], abs(line["VSCHD"])
    rises = line["RDC"] - line["RCOMP"], -line["RCOMP"]
    if line["MDC"] == 2:
        kiloamps = abs(setting) / 1000
    elif kv and (square := kv * kv + 4 * rises[setting < 0] * abs(setting)) >= 0:
        kiloamps = 2 * abs(setting) / (kv + math.sqrt(square))
    else:
        return abs(setting), -abs(setting)
    return (kv + rises[0] * kiloamps) * kiloamps, -(kv + rises[1] * kiloamps) * kiloamps
