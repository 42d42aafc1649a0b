"""Seeded random cases with every feature, and areas drawn without regard to the wiring."""

from dataclasses import replace

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from tieline.sources import load_case
from tieline_grid.case import Contingency, Interface
from tieline_grid.outages import owner_of

SEEDS = st.integers(0, 10**6)


def seeded(examples):
    """Hypothesis draws the same examples every time."""
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def random_tables(seed, quadratic=False):
    rng = np.random.default_rng(seed)
    n, areas = rng.integers(6, 26), rng.integers(2, 6)
    ids = rng.choice(np.arange(1, 500), n, replace=False)
    bus = np.zeros((n, 13))
    bus[:, 0], bus[:, 1], bus[:, 2] = ids, 1, rng.uniform(-5, 60, n) * (rng.random(n) < 0.7)
    neighbourly = np.sort(rng.integers(1, areas + 1, n))
    bus[:, 6] = np.where(rng.random(n) < 0.25, rng.integers(1, areas + 1, n), neighbourly)
    bus[:2, 6] = 1, 2

    ends = [(i, rng.integers(max(0, i - 4), i)) for i in range(1, n)]
    ends += [rng.choice(n, 2, replace=False) for _ in range(n // 2)]
    m = len(ends)
    branch = np.zeros((m, 13))
    branch[:, :2] = ids[np.array(ends)]
    branch[:, 3] = 10 ** rng.uniform(-2.3, -0.7, m)
    branch[:, 2] = branch[:, 3] / 8
    branch[:, 3] *= np.where(rng.random(m) < 0.04, -0.05, 1)
    branch[:, 5] = rng.uniform(30, 220, m) * (rng.random(m) < 0.8)
    branch[:, 8] = np.where(rng.random(m) < 0.15, rng.uniform(0.9, 1.1, m), 0)
    branch[:, 9] = np.where(rng.random(m) < 0.1, rng.uniform(-3, 3, m), 0)
    branch[:, 10] = rng.random(m) < 0.93
    limited = rng.random(m) < 0.15
    branch[:, 11] = np.where(limited, -rng.uniform(2, 8, m), -360)
    branch[:, 12] = np.where(limited, rng.uniform(2, 8, m), 360)

    g = rng.integers(3, n + 1)
    gen = np.zeros((g, 10))
    gen[:, 0], gen[:, 7] = rng.choice(ids, g), rng.random(g) < 0.95
    gen[:, 8] = rng.uniform(0.8, 4, g) * bus[:, 2].clip(0).sum() / g + 20
    gen[:, 9] = rng.choice([0, 0, 0, 5, -15], g)
    gencost = np.zeros((g, 10))
    for row, most in zip(gencost, gen[:, 8], strict=True):
        if rng.random() < 0.3:
            slopes = np.sort(rng.uniform(5, 70, 2))
            row[:] = 1, 0, 0, 3, 0, 10, most / 3, 10 + slopes[0] * most / 3, 0, 0
            row[8:] = 2 * most / 3, row[7] + slopes[1] * most / 3
        else:
            row[:7] = 2, 0, 0, 3, quadratic * rng.uniform(0, 0.05), rng.uniform(5, 70), rng.uniform(0, 50)

    dcline = np.zeros((rng.integers(0, 3), 17))
    for row in dcline:
        row[:3] = *rng.choice(ids, 2, replace=False), 1
        row[9:11] = [(0, 40), (-30, 30), (10, 10)][rng.integers(3)]
        row[15:] = rng.choice([0, 0.5]), rng.choice([0, 0.03])
    return {"baseMVA": 100.0, "bus": bus, "branch": branch, "gen": gen, "gencost": gencost, "dcline": dcline}


def random_case(seed, quadratic=False):
    return load_case(random_tables(seed, quadratic))


def random_secure_case(seed, quadratic=False):
    """With parallel lines, emergency ratings on both sides of the usual ones, and a list of every kind."""
    rng, tables = np.random.default_rng([seed, 1]), random_tables(seed, quadratic)
    twins = tables["branch"][rng.choice(len(tables["branch"]), 3)]
    twins[:, 3] *= rng.choice([1, 1.5], 3)
    branch = tables["branch"] = np.vstack([tables["branch"], twins])
    branch[:, 7] = branch[:, 5] * rng.choice([0, 0.7, 1, 1.2], len(branch))
    case = load_case(tables)
    if seed % 3 == 0:
        return case
    sizes = {"branches": len(case.branch), "generators": len(case.gen), "dc_lines": len(case.dcline)}
    singles = [(kind, row) for kind, size in sizes.items() for row in range(size)]
    listed = [Contingency(f"{kind} {row}", **{kind: (row,)}) for kind, row in singles if rng.random() < 0.7]
    for number in range(60):
        chosen = [singles[i] for i in rng.choice(len(singles), rng.integers(2, 4), replace=False)]
        parts = {kind: tuple(sorted(row for of, row in chosen if of == kind)) for kind in sizes}
        listed.append(Contingency(f"several {number}", **parts))
    return replace(case, contingencies=tuple(each for each in listed if owner_of(case, each) is not None))


def list_of(case):
    """The case's list as a user would give it."""
    if case.contingencies is None:
        return "all"
    kinds = {"branch": "branches", "generator": "generators", "dc_line": "dc_lines"}
    return [
        {"name": each.name, column: row + 1}
        for each in case.contingencies
        for column, kind in kinds.items()
        for row in getattr(each, kind)
    ]


def with_random_interfaces(case, seed, flows):
    """Each is a little tighter, or looser, than these flows."""
    rng, interfaces = np.random.default_rng([seed, 2]), []
    for number in range(1, rng.integers(2, 5)):
        rows = rng.choice(len(case.branch), rng.integers(1, 5), replace=False)
        signs = rng.choice([-1, 1], len(rows))
        most = float(abs(signs @ np.array(flows)[rows]) * rng.uniform(0.6, 1.1) + 1)
        interfaces.append(Interface(int(number), tuple(rows.tolist()), tuple(signs.tolist()), -most, most))
    return replace(case, interfaces=tuple(interfaces))


def with_random_periods(case, seed):
    """Ramps, batteries and a forecast of every kind of column. Returns the case, the columns and options."""
    rng, units = np.random.default_rng([seed, 3]), len(case.gen)
    count, minutes = int(rng.integers(1, 7)), float(rng.choice([5, 30, 60]))
    gen, storage = case.gen.copy(), np.zeros((rng.integers(0, 4), 17))
    gen[:, 1] = gen[:, 9] + rng.uniform(0, 0.6, units) * (gen[:, 8] - gen[:, 9])
    ramps = gen[:, 8] * rng.uniform(0.05, 0.6, units) * (rng.random(units) < 0.8) / minutes
    for row in storage:
        size = rng.uniform(2, 40)
        row[[0, 3, 4]] = rng.choice(case.bus[:, 0]), size * rng.choice([0, 0.5, 1]), size
        row[5:9] = *rng.uniform(3, 30, 2), *rng.choice([0.85, 1.0], 2)
        row[16] = rng.random() < 0.9
    columns = {"time": list(range(1, count + 1))}
    for bus, load in case.bus[rng.random(len(case.bus)) < 0.6][:, [0, 2]]:
        columns[f"load:{bus:.0f}"] = (load * rng.uniform(0.5, 1.1, count)).tolist()
    windy, switched, held = rng.choice(units, 3, replace=False)
    columns[f"max:{windy + 1}"] = rng.uniform(6, gen[windy, 8], count).tolist()
    columns[f"status:{switched + 1}"] = (1 * (rng.random(count) < 0.7)).tolist()
    columns[f"min:{held + 1}"] = rng.uniform(0, 8, count).tolist()
    options = {"period_minutes": minutes, "from_current": bool(rng.random() < 0.3)}
    for row in storage:
        row[[9, 14]] = rng.choice([0, rng.uniform(2, 20)]), rng.choice([0, 0.5])
    return replace(case, gen=gen, ramps=ramps, storage=storage), columns, options
