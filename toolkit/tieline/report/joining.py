"""One constraint report from all the areas' own, for someone who may see them all."""

from collections.abc import Sequence

from tieline_area.results.schema import Details, InterfaceResult
from tieline_protocol.constraint_report import Security, worst_first


def joined_interfaces(parts: Sequence[Details]) -> list[InterfaceResult]:
    whole = (each for part in parts for each in part.interfaces if each.flow_mw is not None)
    return sorted(
        (each.model_copy(update={"own_flow_mw": each.flow_mw}) for each in whole), key=lambda each: each.id
    )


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
