"""What the manual gives operators to copy works."""

import json
import re

import yaml

from tests.harness.group import running_group
from tests.harness.paths import CHECKOUT
from tieline_grid.io.cases import case_from_bytes
from tieline_grid.ties import label_ties


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (CHECKOUT / "docs" / page).read_text("utf-8"), re.DOTALL)[1]


def test_the_area_file_has_one_named_tie():
    case = case_from_bytes(block("tutorials/first-bill.md", "matlab").encode(), "north.m")
    assert [label.name for label in label_ties(case).ties.values()] == ["River crossing"]


def test_both_kinds_of_site_give_every_metric_of_the_alert_rules(clock, group):
    (rules,) = yaml.safe_load(block("how-to/operating.md", "yaml"))["groups"]
    wanted = {name for rule in rules["rules"] for name in re.findall(r"tieline_\w+", rule["expr"])}
    options = {"contingencies": True, "offer_cap": 60}  # so low that there is an alert
    group.hub.call("PUT", "/v1/schedule", {"every_seconds": 300, "options": options})
    group.tick(clock, 1)
    assert len(wanted) > 5
    for site in (group.hub, group[1]):
        assert wanted <= set(re.findall(r"^tieline_\w+", site.get("/metrics").text, re.MULTILINE))


def test_the_first_schedule_dispatches_the_example_on_any_day(clock, tieline, tmp_path):
    body = re.search(r"-d '([^']*)'", block("how-to/operating.md", "sh"))[1]
    tieline("split", "example", "--out", tmp_path)
    clock.advance(1000 * 86_400 - 600)
    with running_group(tmp_path) as group:
        group.hub.call("PUT", "/v1/schedule", json.loads(body))
        run = group.tick(clock, 1)
    assert (run["status"], run["period_count"], run["secure"]) == ("optimal", 12, True)
