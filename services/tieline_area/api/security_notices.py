"""Telling an operator what a change of data does to the list, the interfaces and emergency ratings."""

from collections.abc import Iterator
from dataclasses import replace

from tieline_area.operator_models import Changes
from tieline_core.phrases import counted, listed
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.io.contingency_lists.carrying import carried_over
from tieline_grid.ties import tie_rows


def with_present_list(present: Case, uploaded: Case) -> tuple[Case, list[str]]:
    """An uploaded file that has no list of its own keeps the present one."""
    if present.contingencies is None or uploaded.contingencies is not None:
        return uploaded, list_notices(present, uploaded)
    kept, lost = carried_over(present, uploaded)
    notices = [
        f"The file has no list of contingencies, so the present one is kept, with {_entries(len(kept))}."
    ]
    if lost:
        names = listed([quoted(name, 200) for name in lost])
        notices.append(f"Left off the list, as their equipment was not found in the file: {names}.")
    return replace(uploaded, contingencies=kept), notices


def list_notices(before: Case, after: Case) -> list[str]:
    """Says so if a list of the area's own gives way to that of a file."""
    if before.contingencies in (None, after.contingencies):
        return []
    instead = (
        "the default: every AC line and tie"
        if after.contingencies is None
        else f"the file's, with {_entries(len(after.contingencies))}"
    )
    return [
        f"The list of contingencies, with {_entries(len(before.contingencies or ()))}, "
        f"is replaced by {instead}."
    ]


def _entries(count: int) -> str:
    return counted(count, "entry", "entries")


def interface_notices(before: Case, after: Case) -> Iterator[str]:
    old, new = ({each.id: each for each in case.interfaces} for case in (before, after))
    for number, interface in (old | new).items():
        terms = [
            (each.min_mw, each.max_mw, each.owners) for each in (old.get(number), new.get(number)) if each
        ]
        if len(terms) == 2 and terms[0] == terms[1]:
            continue
        owners = sorted({area for _, _, areas in terms for area in areas if area != after.own_area})
        what = "was removed" if number not in new else "was added" if number not in old else "has changed"
        if owners:
            others = listed([after.area_name(area) for area in owners])
            step = "list it too, and the tighter limits hold" if number in new else "remove it too"
            yield f"Interface {interface.id} {what}. {others} must {step}."
        elif number not in new:
            yield f"Interface {interface.id} {what}: the file does not have it."


def rating_notices(case: Case, changes: Changes) -> list[str]:
    """`case` has the changes already."""
    positions = {row: position for position, row in enumerate(case.rows("branch").tolist())}
    ties = {position: tie for tie, (table, position) in tie_rows(case).items() if table == "branch"}
    limits, ratings = case.branch[:, [c.RATE_A, c.RATE_C]].T
    notices, left_behind = [], []
    for change in changes.branches:
        assert isinstance(change.row, int)
        at = positions[change.row]
        if change.emergency_mw is not None:
            if at in ties:
                notices.append(f"Tie {ties[at]} has the lower of its two owners' emergency ratings.")
        elif change.limit_mw is not None and ratings[at] > 0 and ratings[at] != limits[at]:
            left_behind.append(f"{change.row} ({ratings[at]:g} MW)")
    if left_behind:
        notices.append(
            f"The emergency rating of branch{'es' * (len(left_behind) > 1)} {listed(left_behind)} is "
            "unchanged, and still applies after a contingency. `emergency_mw` sets it."
        )
    return notices
