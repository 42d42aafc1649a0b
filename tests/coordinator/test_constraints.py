"""What the coordinator's routes say of security."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.harness.cases import AWKWARD_NAMES, changed, example
from tests.harness.links import links_for
from tests.harness.listeners import running_coordinator
from tests.harness.refusals import error_of
from tests.harness.reports import CHEAP_OVERLOADS, rows_of
from tieline.launch.client import headline
from tieline_coordinator.store.models import Run
from tieline_grid.columns import RATE_C
from tieline_grid.io.contingency_lists import with_contingencies


def test_the_three_states_are_told_apart_everywhere(links, tmp_path):
    with running_coordinator(links, tmp_path) as api:
        plain, secure = api.solve(), api.solve(contingencies=True)
        insecure = api.solve(contingencies=True, contingency_cost=CHEAP_OVERLOADS)
        metrics = {family.name: family for family in text_string_to_metric_families(api.get("/metrics").text)}
    counted = [s for s in metrics["tieline_runs_optimal"].samples if s.name.endswith("_total")]
    assert {s.labels["security"]: s.value for s in counted} == {
        "secure": 1,
        "not_secure": 1,
        "not_checked": 1,
    }

    with running_coordinator(links, tmp_path) as api:
        listed = [(run["secure"], run["penalty"]) for run in api.read("/v1/runs")["runs"]]
    penalty = insecure["outcome"]["security"]["penalty"]
    assert listed == [(False, penalty), (True, 0), (None, None)]

    lines = [headline(Run.model_validate(run)) for run in (plain, secure, insecure)]
    assert lines[0].endswith("Contingencies were not checked.")
    assert lines[1].endswith("It is secure against 54 contingencies.")
    assert f"{insecure['objective'] - penalty:,.2f} $/h plus a penalty of {penalty:,.2f} $/h" in lines[2]
    assert "NOT SECURE" in lines[2]


def test_the_table_holds_the_constraints_on_ties_and_no_private_name(tmp_path):
    case = with_contingencies(example(area_names=AWKWARD_NAMES), [{"name": "Secret", "branches": [20]}])
    case = changed(case, "branch", 50, RATE_C, 150)
    with running_coordinator(links_for(case), tmp_path) as api:
        run = api.solve(contingencies=True, contingency_cost=1)
        rows = rows_of(api.get(f"/v1/runs/{run['id']}/constraints.csv"))
    constraints = run["outcome"]["security"]["constraints"]
    assert [float(row["flow_mw"]) for row in rows] == [each["flow_mw"] for each in constraints]
    assert {row["contingency"] for row in rows} == {f"'=1+1, contingency {constraints[0]['contingency_id']}"}


@pytest.mark.parametrize(("options", "code"), [({}, "not_checked"), ({"periods": 2}, "no_result")])
def test_there_is_no_table_where_nothing_was_checked(api, options, code):
    run = api.solve(**options)
    assert error_of(api.get(f"/v1/runs/{run['id']}/constraints.csv")) == (409, code)
