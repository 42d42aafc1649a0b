"""Telling an operator what a change of data does to contingencies, interfaces, forecasts and tie lines."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence, Sized
from dataclasses import replace
from itertools import islice
from typing import TypeVar

import numpy as np

from tieline_area.schemas.operator import Changes
from tieline_core.phrases import MOST_LISTED, counted, listed
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.carrying import forecast_carried_over, list_carried_over, matches
from tieline_grid.case import Case
from tieline_grid.equipment import NOUNS, names_in, places_in
from tieline_grid.io.cases.optional_fields import without_storage_warning
from tieline_grid.periods.checks import coupling_problems, misfits
from tieline_grid.periods.layout import ForecastLayout
from tieline_grid.ties import tie_rows
from tieline_protocol import Tie

T = TypeVar("T")


def with_present_list(present: Case, uploaded: Case) -> tuple[Case, list[str]]:
    """An uploaded file that has no list of its own keeps the present one."""
    if present.contingencies is None or uploaded.contingencies is not None:
        return uploaded, about_list(present, uploaded)
    kept, lost = list_carried_over(present, uploaded)
    notices = [f"The file has no list of contingencies, so the present one is kept, with {_entries(kept)}."]
    if lost:
        names = listed([quoted(name, 200) for name in lost])
        notices.append(f"Left off the list, as their equipment was not found in the file: {names}.")
    return replace(uploaded, contingencies=kept), notices


def about_list(before: Case, after: Case) -> list[str]:
    """Says so if a list of the area's own gives way to that of a file."""
    if before.contingencies in (None, after.contingencies):
        return []
    old, new = before.contingencies or (), after.contingencies
    instead = "the default: every AC line and tie" if new is None else f"the file's, with {_entries(new)}"
    return [f"The list of contingencies, with {_entries(old)}, is replaced by {instead}."]


def _entries(contingencies: Sized) -> str:
    return counted(len(contingencies), "entry", "entries")


def about_interfaces(before: Case, after: Case) -> Iterator[str]:
    old, new = ({each.id: each for each in case.interfaces} for case in (before, after))
    for number, interface in (old | new).items():
        terms = [(one.min_mw, one.max_mw, one.owners) for one in (old.get(number), new.get(number)) if one]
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


def about_ratings(case: Case, changes: Changes) -> list[str]:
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


def with_present_forecast(present: Case, uploaded: Case) -> tuple[Case, list[str]]:
    if present.forecast is None:
        return uploaded, []
    forecast, notices = forecast_carried_over(present.forecast, present, uploaded)
    return replace(uploaded, forecast=forecast, warnings=without_storage_warning(uploaded.warnings)), notices


def about_misfits(case: Case) -> list[str]:
    """The causes that a run's refusal keeps from the coordinator."""
    if (forecast := case.forecast) is None:
        return []
    problems = [replace(each, source=None, line=None) for each in coupling_problems(case)[:MOST_LISTED]]
    notices = [f"Runs with periods will fail: {problem}." for problem in problems]
    for row, column, cause in islice(misfits(case, forecast), MOST_LISTED):
        when = "" if row is None else f", first at time {forecast.times.moment(row)}"
        place = f"column {quoted(forecast.series[column].heading)}{when}"
        fault = f"{place}: {cause}"
        notices.append(f"The forecast does not fit the data, so runs that use it will fail: {fault}.")
    return notices


def about_overridden(before: Case, after: Case) -> list[str]:
    """A change to a value that the forecast sets reaches only runs without periods."""
    if after.forecast is None:
        return []
    old, new = (ForecastLayout(case, after.forecast.series) for case in (before, after))
    set_twice = [
        each.heading
        for each in after.forecast.series
        if not new.unknown(each) and not np.isclose(old.in_case(each), new.in_case(each), equal_nan=True)
    ]
    headings = listed([quoted(heading) for heading in set_twice])
    return [f"In runs with periods, the forecast still sets {headings}."] if set_twice else []


def about_renumbering(before: Case, after: Case) -> Iterator[str]:
    for table, noun in NOUNS.items():
        old, new = before.rows(table).tolist(), after.rows(table).tolist()
        moves = dict(matches(before, after, table)) | _by_name(before, after, table)
        said = [f"{old[at]} is now {new[to]}" for at, to in sorted(moves.items()) if old[at] != new[to]]
        was, now = (_by_row(case, table, places_in(case, table)) for case in (before, after))
        gone = (row for at, row in enumerate(old) if at not in moves and row in now)
        said += [f"{row} is another {noun}" for row in gone if was[row].buses != now[row].buses]
        if said:
            advice = "Anything that sends rows must follow, or send names instead."
            yield f"The rows of mpc.{table} are renumbered: {listed(said)}. {advice}"
    buses = [_by_row(one, "storage", np.nan_to_num(one.storage[:, c.STORE_BUS])) for one in (before, after)]
    if moved := [str(row) for row, bus in buses[0].items() if buses[1].get(row, bus) != bus]:
        yield f"In mpc.storage, row {listed(moved)} now has another bus. Feeds must follow."


def _by_row(case: Case, table: str, values: Iterable[T]) -> dict[int, T]:
    return dict(zip(case.rows(table).tolist(), values, strict=True))


def _by_name(before: Case, after: Case, table: str) -> dict[int, int]:
    old, new = (_unique(names_in(case, table)) for case in (before, after))
    return {at: new[name] for name, at in old.items() if name in new}


def _unique(names: tuple[str, ...]) -> dict[str, int]:
    counts = Counter(names)
    return {name: at for at, name in enumerate(names) if name and counts[name] == 1}


def about_ties(before: Sequence[Tie], after: Sequence[Tie], case: Case) -> list[str]:
    old, new = ({tie.id: tie for tie in ties} for ties in (before, after))
    notices = []
    for tie in (old | new).values():
        owner = case.area_name(tie.to_area if tie.from_area == case.own_area else tie.from_area)
        if notice := _tie_notice(old.get(tie.id), new.get(tie.id), owner):
            notices.append(f"Tie {tie.id} {notice}")
    return notices


def _tie_notice(old: Tie | None, new: Tie | None, owner: str) -> str | None:
    agree = f"{owner} must make the same change, if it is a member. GET /v1/ties shows what still differs."
    if old is None or new is None:
        return f"was {'added' if old is None else 'removed'}. {agree}"
    if old.in_service and not new.in_service:
        return f"is out of service for both owners. {owner} need do nothing."
    if new.in_service and not old.in_service:
        return f"is back in service, provided that {owner} has it in service too."
    if old.model_copy(update={"min_mw": new.min_mw, "max_mw": new.max_mw}) != new:
        return f"has new parameters. {agree}"
    if old != new:
        return f"has new limits. The tighter of its owners' limits holds, and {owner} is told."
    return None
