"""The constraint report as CSV. Where contingencies were not checked, a table has only its header."""

from tieline_shared.csv_out import csv_text
from tieline_shared.security import Constraint, Security


def constraints_csv(security: Security | None) -> str:
    return csv_text(map(vars, security.constraints if security else []), list(Constraint.model_fields))


def skipped_csv(security: Security | None) -> str:
    reasons = security.skip_reasons if security else {}
    rows = ({"contingency": name, "reason": reason} for name, reason in reasons.items())
    return csv_text(rows, ["contingency", "reason"])
