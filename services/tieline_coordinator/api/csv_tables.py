"""An outcome as CSV tables. Units are MW, $/h and $/MWh."""

from collections.abc import Sequence

from tieline_coordinator.outcome import AreaSummary, Payment, TieResult
from tieline_shared.csv_out import csv_text


def ties_csv(ties: Sequence[TieResult]) -> str:
    return csv_text(map(dict, ties), list(TieResult.model_fields))


def settlement_csv(areas: Sequence[AreaSummary]) -> str:
    return csv_text(map(dict, areas), list(AreaSummary.model_fields))


def payments_csv(payments: Sequence[Payment], areas: Sequence[AreaSummary]) -> str:
    names = {area.area: area.name for area in areas}
    rows = ({**dict(p), "payer_name": names[p.payer], "payee_name": names[p.payee]} for p in payments)
    return csv_text(rows, ["payer", "payer_name", "payee", "payee_name", "amount"])
