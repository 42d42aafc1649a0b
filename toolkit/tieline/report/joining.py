"""One constraint report from all the areas' own, for someone who may see them all."""

from collections.abc import Sequence

from tieline_area.results.schema import FAMILY_TABLES, Details, FamilyResult
from tieline_protocol.constraint_report import Security, worst_first


def joined_families(parts: Sequence[Details]) -> dict[str, Sequence[FamilyResult]]:
    return {
        name: model.joined([row for part in parts for row in getattr(part, name)])
        for name, model in FAMILY_TABLES.items()
    }


def joined_security(totals: Security, parts: Sequence[Details]) -> Security:
    """With every line's constraints, and the names behind the opaque ids."""
    names = {opaque: name for part in parts for opaque, name in part.shared_contingencies.items()}
    own = [part.security for part in parts if part.security]
    constraints = {}
    for each in (each for security in own for each in security.constraints):
        name = names.get(each.contingency_id or "", each.contingency)
        constraints[each.branch, name] = each.model_copy(update={"contingency": name, "contingency_id": None})
    reasons = {name: reason for security in own for name, reason in security.skip_reasons.items()}
    found = {
        "constraints": worst_first(constraints.values()),
        "skipped": list(reasons),
        "skip_reasons": reasons,
    }
    return totals.model_copy(update=found)
