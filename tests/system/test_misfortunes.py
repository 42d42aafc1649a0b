"""Whatever befalls one member of a random group with terms, it does not reach the others."""

import pytest
from hypothesis import assume, given

from tests.harness.misfortunes import Draw, check_bills, check_own_load_first
from tests.harness.networks import SEEDS, seeded


def holds_for(seed, losses=False):
    draw = Draw(seed, losses)
    assume(draw.began_well)
    outcome = draw.dispatch()
    assert outcome.status == "optimal"
    assert {each.area for each in outcome.held} <= {draw.absent, draw.unlucky}
    check_own_load_first(draw, outcome)
    check_bills(draw, outcome)


@seeded(14)
@given(SEEDS)
def test_the_others_get_a_dispatch_keep_their_load_and_pay_no_more_than_the_cap(seed):
    holds_for(seed)


@seeded(5)
@given(SEEDS)
def test_the_same_with_losses(seed):
    holds_for(seed, losses=True)


@pytest.mark.long
@seeded(400)
@given(SEEDS)
def test_the_same_in_many_more_groups(seed):
    holds_for(seed)
