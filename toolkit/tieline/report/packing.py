"""The periods as the report carries them. `unpack` in report.js reads this form.

Most of a period's cells are those of the first, so a later one holds only the columns that differ.
"""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from tieline.report.contents import Contents, Period
from tieline_area.results.schema import ROW_MODELS, AreaPeriod
from tieline_area.store.timeline import timeline_of

BORDER_TABLES = ("areas", "ties")
MOST_INNER_ROWS = 1_000_000
"""Over all periods. Past it a browser labours, so later periods keep only their border tables."""
DECIMALS = 4


def packed(result: Contents) -> dict[str, Any]:
    if not result.periods or result.period_minutes is None:
        return {"periods": [], "timeline": None}
    rows = sum(len(getattr(result, name)) for name in ROW_MODELS)
    in_full = max(1, MOST_INNER_ROWS // max(rows, 1))
    first = {name: _columns(getattr(result, name)) for name in (*ROW_MODELS, *BORDER_TABLES)}
    inside = [
        AreaPeriod(time=each.time, generators=each.generators, buses=each.buses, storage=each.storage)
        for each in result.periods
    ]
    return {
        "periods": [
            _period(period, first, list(first) if position < in_full else BORDER_TABLES)
            for position, period in enumerate(result.periods)
        ],
        "timeline": timeline_of(inside, result.period_minutes),
    }


def _period(
    period: Period, first: dict[str, dict[str, list[object]]], tables: Sequence[str]
) -> dict[str, Any]:
    changes = {
        name: {
            column: [round(cell, DECIMALS) if isinstance(cell, float) else cell for cell in cells]
            for column, cells in _columns(getattr(period, name)).items()
            if cells != first[name].get(column)
        }
        for name in tables
    }
    return period.model_dump(exclude=set(first)) | {"changes": changes}


def _columns(rows: Sequence[BaseModel]) -> dict[str, list[object]]:
    cells = [vars(row) for row in rows]
    return {column: [each[column] for each in cells] for column in (cells[0] if cells else ())}
