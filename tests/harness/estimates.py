"""Measurements of the example's area 2 that balance, and whose bias is known without a power flow."""

from functools import cache

import tieline

MEASURED = "/v1/data/measured"
BRANCHES, UNITS = [*range(17, 34), 50, 51, 53, 54], range(6, 11)
LOOP = {18: 1, 22: 1, 19: -1}
"""From bus 201 by 203 and 206 back to 201."""


@cache
def optimum():
    result = tieline.solve("example", method="central")
    return {row.row: row.flow_mw for row in result.branches}, {row.row: row.p_mw for row in result.generators}


def estimate(circling_mw=0.0, shifted_mw=0.0, mvar=()):
    """The optimum's flows, with power that circles in `LOOP`, and output moved from unit 6 to unit 9."""
    flows, outputs = (dict(each) for each in optimum())
    for row, sign in LOOP.items():
        flows[row] += sign * circling_mw
    outputs[6], outputs[9], flows[19] = (
        outputs[6] - shifted_mw,
        outputs[9] + shifted_mw,
        flows[19] - shifted_mw,
    )
    lines = [
        {"branch": row, "pf": flows[row], "pt": -flows[row], "qf": dict(mvar).get(row, 0.0)}
        for row in BRANCHES
    ]
    return lines + [{"generator": row, "pg": outputs[row]} for row in UNITS]


def as_table(rows):
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, *([row.get(key, "") for key in columns] for row in rows)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def send(operator, rows, **query):
    return operator.call("PUT", MEASURED, rows, params=query)
