import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.console.harness import TOKEN, wait_for

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


def test_schemathesis_finds_no_500_and_nothing_undocumented(api, areas):
    finished = api.solve(savings=True)["id"]
    # The generated runs then wait in the queue, which also fills it.
    areas[0].hold(1)
    api.submit()
    wait_for(areas[0].holding.is_set)
    schema = schemathesis.openapi.from_dict(api.read("/openapi.json"))
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) > 10

    for operation in operations:
        valid, invalid = (operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode)

        @given(valid | invalid)
        @settings(
            max_examples=80 if operation.label == "POST /v1/runs" else 15,
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        def check(case):
            call = {"base_url": str(api.base_url), "headers": {"Authorization": f"Bearer {TOKEN}"}}
            case.call_and_validate(checks=CHECKS, **call)
            if "id" in case.path_parameters:
                case.path_parameters["id"] = finished
                case.call_and_validate(checks=CHECKS, **call)

        check()
