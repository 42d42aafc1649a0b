"""Choosing the base that the tests build on."""

import sys

from tests.harness.commands import execute, succeeds
from tests.harness.paths import CHECKOUT

OFFLINE_IMAGE = "tieline-base:offline"


def _is_local(image):
    return succeeds("docker", "image", "inspect", image)


def choose_base(default):
    """The default base if it can be had, unless this machine has been set up to do without."""
    if _is_local(default) or (not _is_local(OFFLINE_IMAGE) and succeeds("docker", "pull", default)):
        return default
    execute(sys.executable, CHECKOUT / "deploy/offline.py")
    return OFFLINE_IMAGE
