"""The first minute: the example's day on a quickened clock."""

import asyncio
import json

import yaml

from tests.harness.cases import example
from tests.harness.paths import CHECKOUT
from tieline.launch import up
from tieline.launch.client import api_client
from tieline.sources import with_example_day
from tieline_grid.periods import horizon_of


def test_the_containers_play_what_the_command_plays():
    services = yaml.safe_load((CHECKOUT / "deploy" / "compose.play.yaml").read_text())["services"]
    schedule = json.loads(services["coordinator"]["environment"]["TIELINE_SCHEDULE"])
    assert schedule == up.replay_of(horizon_of(with_example_day(example(), daily=True)))


def test_each_interval_gets_a_line_and_the_savings_add_up(clock, group):
    lines, schedule = [], up.replay_of(horizon_of(with_example_day(example()), count=3), every_seconds=600)

    def say(text):
        lines.append(text)
        clock.advance(600)

    async def watch():
        async with api_client(group.hub.url, group.hub.token) as client:
            return await up.play(client, schedule, say)

    clock.advance(1)
    assert asyncio.run(watch())
    saved = sum(area["saving"] for area in group.hub.read("/v1/statement", replay=True)["areas"])
    assert [line.split()[0][-5:] for line in lines[:3]] == ["00:00", "01:00", "02:00"]
    assert lines[2].endswith(f" {saved:,.0f} $")
    assert saved > 0
    assert lines[3].startswith("The replay is over: 3 intervals dispatched, 0 missed.")


def test_options_that_do_not_go_together_are_refused(tieline):
    assert "needs --play" in tieline("up", "--every-seconds", 2, code=2)
    assert "do not go together" in tieline("up", "--play", "--run", code=2)
