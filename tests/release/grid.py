"""A case of three areas that fills every table of a result, and that even `angle` solves in few rounds."""

import tempfile
from pathlib import Path

import tieline

AREAS = (1, 2, 3)
LOADS = {11: 0, 12: 60, 13: 40, 21: 20, 22: 120, 23: 60, 31: 30, 32: 70, 33: 50}
# Bus: its most MW, and its row of `gencost`.
GENERATORS = {
    11: (400, "2 0 0 3 0.02 10 50 0 0 0"),
    21: (250, "2 0 0 3 0.06 30 20 0 0 0"),
    23: (40, "1 0 0 3 0 0 20 300 40 1300"),
    31: (250, "2 0 0 3 0.05 20 0 0 0 0"),
}
LINES = {f"{area}{a}-{area}{b}": 300 for area in AREAS for a, b in ((1, 2), (2, 3), (1, 3))}
TIES = {"12-21": 60, "13-32": 200, "23-31": 200, "22-33": 200}
TOO_MUCH = {22: 900}
"""Loads that nothing can meet."""


def write_case(path, loads=None, open_ties=()):
    tables = {
        "bus": [
            f"{bus} {3 if bus == 11 else 1} {mw} 0 0 0 {bus // 10} 1 0 230 1 1.1 0.9"
            for bus, mw in (LOADS | (loads or {})).items()
        ],
        "gen": [f"{bus} 0 0 0 0 1 100 1 {most} 0" for bus, (most, _) in GENERATORS.items()],
        "gencost": [cost for _, cost in GENERATORS.values()],
        "branch": [
            f"{ends.replace('-', ' ')} 0 0.3 0 {limit} 0 0 0 0 {int(ends not in open_ties)} -360 360"
            for ends, limit in (LINES | TIES).items()
        ],
        "dcline": ["11 22 1 0 0 0 0 1 1 0 20 0 0 0 0 0 0.02"],
    }
    body = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + ";\n];\n" for name, rows in tables.items())
    path.write_text(f"function mpc = triangle\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}")
    return path


def central(loads=None, open_ties=(), **options):
    with tempfile.TemporaryDirectory() as folder:
        case = write_case(Path(folder, "case.m"), loads, open_ties)
        return tieline.solve(case, method="central", **options)
