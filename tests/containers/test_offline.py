"""The route for a machine with no registry. The other tests build on its image wherever they need it."""

import sys

from tests.harness import base_image as choosing
from tests.harness.commands import execute
from tests.harness.paths import CHECKOUT


def test_the_offline_route_is_taken_only_when_the_default_base_cannot_be_had(monkeypatch):
    made = []
    monkeypatch.setattr(choosing, "execute", lambda *command: made.append(command))
    monkeypatch.setattr(choosing, "succeeds", lambda *command: "pull" in command)
    assert choosing.choose_base("default") == "default" and not made
    monkeypatch.setattr(choosing, "succeeds", lambda *command: False)
    assert choosing.choose_base("default") == choosing.OFFLINE_IMAGE and made


def test_a_base_that_is_not_there_is_named():
    done = execute(sys.executable, CHECKOUT / "deploy/offline.py", "--base=tieline-test:absent", check=False)
    assert done.returncode == 1
    assert (
        done.stderr == "error: this Docker engine has no image tieline-test:absent; pull or load it first\n"
    )
