"""Seeded random networks over several periods, against a model that shares no code with the product."""

import pytest

import tieline
from tests.harness.networks import list_of, random_case, random_secure_case, with_random_periods
from tests.harness.period_oracle import Ahead

METHODS = ["admm", "newton", "central"]


def check(case, seed, method, secure=False):
    """Returns the status."""
    case, columns, options = with_random_periods(case, seed)
    shed_cost = 500.0 if seed % 2 else None
    model = Ahead(case, columns, options["period_minutes"], from_current=options["from_current"])
    cost = model.total_cost(shed_cost, 2000 if secure else None)
    listed = list_of(case) if secure else None
    result = tieline.solve(
        case, periods=columns, method=method, shed_cost=shed_cost, contingencies=listed, **options
    )
    assert result.status == ("infeasible" if cost is None else "optimal")
    if cost is not None:
        assert result.total_cost == pytest.approx(cost, rel=1e-4 if secure else 1e-5, abs=1e-3)
        assert model.violation(result) < 0.02
    return result.status


@pytest.mark.quick
@pytest.mark.parametrize("method", METHODS)
def test_ramps_storage_and_changing_limits(method):
    statuses = [check(random_case(seed, quadratic=seed % 3 == 0), seed, method) for seed in range(14)]
    assert set(statuses) == {"optimal", "infeasible"}


@pytest.mark.parametrize("method", METHODS)
def test_with_contingencies_of_every_kind(method):
    statuses = [check(random_secure_case(seed), seed, method, secure=True) for seed in range(1, 9, 2)]
    assert "optimal" in statuses
