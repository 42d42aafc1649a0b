"""The constraint report as tables. Where contingencies were not checked, they have no rows."""

from tieline_shared.security import Constraint, Security
from tieline_shared.tables import Table, table_of


def constraints_table(security: Security | None) -> Table:
    return table_of(security.constraints if security else [], Constraint)


def skipped_table(security: Security | None) -> Table:
    reasons = security.skip_reasons if security else {}
    rows = ({"contingency": name, "reason": reason} for name, reason in reasons.items())
    return Table(["contingency", "reason"], rows)
