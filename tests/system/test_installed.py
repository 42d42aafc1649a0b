"""Tieline installed in a new environment, far from the checkout, with only its declared dependencies."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from tests.harness.cases import central_optimum
from tests.harness.commands import environment_without, execute
from tests.harness.paths import CASES, CHECKOUT
from tieline.deployment.image import PACKAGES, image_name, write_image_source

CASE = CASES / "plain.m"


def run(*command, cwd):
    return execute(*command, cwd=cwd, env=environment_without("PYTHONPATH", "GIT_", "TIELINE_")).stdout


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in paths}


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a commit, so that a file which .gitignore hides is missed here too."""
    folder = tmp_path_factory.mktemp("repository")
    write_image_source(folder / "tieline")
    shutil.copy(CHECKOUT / ".gitignore", folder / "tieline")
    git = (
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    )
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "--message=Snapshot"]):
        run(*git, *step, cwd=folder / "tieline")
    return folder / "tieline"


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", "--without-pip", ".", cwd=folder)
    return folder


@pytest.fixture(scope="module", params=["wheel", "git"])
def command(request, repository, environment, tmp_path_factory):
    if request.param == "wheel":
        built = tmp_path_factory.mktemp("dist")
        run(sys.executable, "-m", "build", "--outdir", built, CHECKOUT, cwd=built)  # by way of the sdist
        (source,) = built.glob("*.whl")
    else:
        source = f"git+{repository.as_uri()}"
    pip = (sys.executable, "-m", "pip", "--python", environment)
    run(*pip, "install", "--no-compile", source, cwd=environment)
    yield environment / "bin/tieline"
    run(*pip, "uninstall", "--yes", "tieline", cwd=environment)


@pytest.mark.parametrize("case", ["example", CASE], ids=["example", "file"])
def test_solve_gives_the_central_optimum(command, case, tmp_path):
    arguments = [] if case == "example" else [shutil.copy(case, tmp_path), "--transport=http"]
    result = json.loads(run(command, "solve", *arguments, "--json", "--out=out", cwd=tmp_path))
    assert result["status"] == "optimal"
    assert result["objective"] == central_optimum(case)
    assert "<html" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_every_page_and_data_file_is_installed(command, environment):
    (packages,) = environment.glob("lib/*/site-packages")
    assert (packages / "tieline_area/api/static/index.html").exists()
    assert (packages / "tieline_coordinator/api/static/index.html").exists()
    for package in PACKAGES:
        assert not files_in(CHECKOUT / package) - files_in(packages / Path(package).name)


def test_split_writes_the_very_image_source_that_the_container_tests_build(command, tmp_path):
    run(command, "split", CASE, "--out", "sites", cwd=tmp_path)
    write_image_source(tmp_path / "from-checkout")
    assert files_in(tmp_path / "sites/image") == files_in(tmp_path / "from-checkout")
    assert image_name() in (tmp_path / "sites/compose.yaml").read_text()
