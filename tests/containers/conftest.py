import os
from pathlib import Path

import pytest
from filelock import FileLock

from tests.harness.base_image import choose_base
from tests.harness.commands import succeeds
from tests.harness.paths import CHECKOUT
from tests.harness.stack import compose_command, docker
from tieline.deployment.image import DEFAULT_BASE, DOCKERFILE


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.containers)


@pytest.fixture(scope="session", autouse=True)
def engine():
    if not succeeds("docker", "info"):
        reason = "no Docker engine answers `docker info`"
    elif not compose_command():
        reason = "neither `docker compose` nor `docker-compose` is installed"
    else:
        return
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"CI must run the container tests, but {reason}", pytrace=False)
    pytest.skip(f"container tests need Docker: {reason}")


@pytest.fixture(scope="session")
def base_image(engine, tmp_path_factory):
    """One worker installs the dependencies. The tag keeps that layer in Docker's cache."""
    with FileLock(tmp_path_factory.getbasetemp().parent / "tieline-image.lock"):
        base = os.environ.get("TIELINE_BASE_IMAGE") or choose_base(DEFAULT_BASE)
        build = ("--file", CHECKOUT / DOCKERFILE, "--build-arg", f"BASE_IMAGE={base}")
        docker("build", *build, "--tag", "tieline:test", CHECKOUT)
    return base
