"""Make a base image from which Tieline's image builds with no registry and no network.

The image is a minimal Debian with Python, and a wheelhouse that its pip is set to install from. Making it
needs Docker, apt and pip, each with whatever mirror it is configured for, and only the standard library.
"""

import argparse
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
OFFLINE_IMAGE = "tieline-base:offline"
DEBIAN_IMAGE = "tieline-base:debian"
LABEL = "tieline.wheelhouse"
DEBIAN_PACKAGES = "python3,python3-pip,python3-venv,libstdc++6"
# Left out of the image: mirror and proxy addresses can hold passwords.
ABOUT_THIS_MACHINE = "apt/sources.list apt/apt.conf.d/99mmdebstrap hostname resolv.conf"
FIRST_DEBIAN_WITH_PYTHON_3_11 = 12
MOST_DOWNLOAD_PASSES = 10
WHEELHOUSE_LAYER = """\
FROM {base}
COPY wheelhouse /wheelhouse
ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheelhouse
LABEL {label}={fingerprint}
"""


class StepFailed(Exception):
    pass


def say(step: str) -> None:
    print(step, file=sys.stderr, flush=True)


def run(*command: str | Path, cwd: Path | None = None, shown: bool = False) -> str:
    """A long step's output is `shown` as it comes, and then is not returned."""
    output = sys.stderr if shown else subprocess.PIPE
    try:
        done = subprocess.run(command, cwd=cwd, stdout=output, stderr=output, text=True, check=False)
    except FileNotFoundError:
        raise StepFailed(f"{command[0]} is not installed; see docs/how-to/deployment.md") from None
    if done.returncode:
        cause = "see above" if shown else f"\n{done.stdout[-2000:]}{done.stderr[-4000:]}"
        raise StepFailed(f"{Path(command[0]).name} failed: {cause}")
    return done.stdout or ""


def inspect(image: str, template: str) -> str | None:
    try:
        return run("docker", "image", "inspect", "--format", template, image).strip()
    except StepFailed:
        return None


def requirements() -> list[str]:
    project = tomllib.loads(PROJECT.read_text(encoding="utf-8"))
    psse = project["project"]["optional-dependencies"]["psse"]
    return [*project["project"]["dependencies"], *psse, *project["build-system"]["requires"]]


def private_apt(work: Path) -> list[str]:
    """This machine's apt with package lists of its own, so that it needs no root and changes nothing."""
    (work / "lists" / "partial").mkdir(parents=True)
    apt = ["apt-get", "-o", f"Dir::State::Lists={work / 'lists'}", "-o", f"Dir::Cache={work}"]
    run(*apt, "update")
    return apt


def debian_sources(apt: list[str]) -> tuple[str, list[str]]:
    """The suite and mirrors that this machine uses, or with no recent Debian among them, mmdebstrap's."""
    fields = "$(VERSION)|$(CODENAME)|$(LABEL)|deb $(REPO_URI) $(RELEASE) main"
    listed = run(*apt, "indextargets", "--format", fields, "Origin: Debian", "Component: main")
    rows = sorted({tuple(line.split("|", 3)) for line in listed.splitlines()})
    for version, suite, label, _ in rows:
        major = version.partition(".")[0]
        if label == "Debian" and major.isdigit() and int(major) >= FIRST_DEBIAN_WITH_PYTHON_3_11:
            return suite, [source for _, codename, _, source in rows if codename.startswith(suite)]
    return "stable", []


def apt_transport_options() -> list[str]:
    """Proxies and date checks: mmdebstrap does not read the machine's apt.conf."""
    settings = re.findall(r"^Acquire::(?:https?::|Check-).*", run("apt-config", "dump"), re.MULTILINE)
    return [f"--aptopt={setting}" for setting in settings]


def find_mmdebstrap(apt: list[str], work: Path) -> str | Path:
    if installed := shutil.which("mmdebstrap"):
        return installed
    run(*apt, "download", "mmdebstrap", cwd=work)
    run("dpkg-deb", "--extract", next(work.glob("mmdebstrap_*.deb")), work / "tools")
    return work / "tools/usr/bin/mmdebstrap"


def bootstrap_debian(image: str, work: Path) -> None:
    say("Reading Debian's package lists")
    apt = private_apt(work)
    suite, sources = debian_sources(apt)
    say(f"Bootstrapping Debian {suite} as {image}. This takes a few minutes.")
    run(
        find_mmdebstrap(apt, work),
        "--variant=essential",
        f"--include={DEBIAN_PACKAGES}",
        "--dpkgopt=force-unsafe-io",
        *apt_transport_options(),
        f'--customize-hook=cd "$1"/etc && rm -f {ABOUT_THIS_MACHINE}',
        suite,
        work / "debian.tar",
        *sources,
        shown=True,
    )
    say(f"Importing {image} into Docker")
    run(
        "docker", "import", "--change", "ENV LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin", work / "debian.tar", image
    )


def pip_in(base: str, wheelhouse: Path, *arguments: str) -> str:
    mount = f"{wheelhouse}:/wheelhouse:ro,z"
    container = ["docker", "run", "--rm", "--network=none", "--volume", mount, "--entrypoint=python3", base]
    return run(*container, "-m", "pip", *arguments)


def target_options(base: str, wheelhouse: Path) -> list[str]:
    """What makes this machine's pip choose wheels for the base's Python and platform."""
    report = pip_in(base, wheelhouse, "debug", "--verbose")
    tags = re.findall(r"^ +cp3(\d+)-(cp\w+)-(\w+)$", report, re.MULTILINE)
    if not tags or int(tags[0][0]) < 11:
        raise StepFailed(f"{base} does not have CPython 3.11 or later")
    minor, abi, _ = tags[0]
    platforms = [f"--platform={platform}" for _, _, platform in tags]
    return ["--implementation=cp", f"--python-version=3.{minor}", f"--abi={abi}", *platforms]


def missing_requirement(base: str, wheelhouse: Path) -> str | None:
    rehearse = ["install", "--dry-run", "--ignore-installed", "--target=/tmp/unused", "--no-index"]
    try:
        pip_in(base, wheelhouse, *rehearse, "--find-links=/wheelhouse", *requirements())
    except StepFailed as failure:
        if missing := re.search(r"No matching distribution found for ([^;\n]+)", str(failure)):
            return missing[1]
        raise
    return None


def fill_wheelhouse(base: str, wheelhouse: Path) -> None:
    say(f"Downloading wheels for {base}")
    wheelhouse.mkdir()
    download = [sys.executable, "-m", "pip", "download", "--only-binary=:all:", f"--dest={wheelhouse}"]
    download += target_options(base, wheelhouse)
    wanted = requirements()
    # pip judges markers such as python_version by this machine, so the base has to say what is still missing.
    for _ in range(MOST_DOWNLOAD_PASSES):
        run(*download, *wanted, shown=True)
        say("Checking that the wheels are all there")
        if (missing := missing_requirement(base, wheelhouse)) is None:
            return
        wanted.append(missing)
    raise StepFailed(f"found no wheel of {wanted[-1]} that suits {base}")


def make_offline_image(tag: str, base: str | None, refresh: bool, work: Path) -> None:
    if base is None:
        base = DEBIAN_IMAGE
        if refresh or not inspect(base, "{{.Id}}"):
            bootstrap_debian(base, work)
    if not (base_id := inspect(base, "{{.Id}}")):
        raise StepFailed(f"this Docker engine has no image {base}; pull or load it first")
    fingerprint = hashlib.sha256(repr((base_id, requirements())).encode()).hexdigest()
    if not refresh and inspect(tag, f'{{{{index .Config.Labels "{LABEL}"}}}}') == fingerprint:
        return
    context = work / "context"
    context.mkdir()
    fill_wheelhouse(base, context / "wheelhouse")
    layer = WHEELHOUSE_LAYER.format(base=base, label=LABEL, fingerprint=fingerprint)
    (context / "Dockerfile").write_text(layer, encoding="utf-8")
    say(f"Building {tag}")
    run("docker", "build", "--tag", tag, context, shown=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--base", help="add the wheelhouse to this image (with Python and pip), not to Debian"
    )
    parser.add_argument("--tag", default=OFFLINE_IMAGE, help="the image to make (default: %(default)s)")
    parser.add_argument("--refresh", action="store_true", help="fetch everything again, to pick up updates")
    options = parser.parse_args()
    os.umask(0o022)
    try:
        run("docker", "version")
        with tempfile.TemporaryDirectory(prefix="tieline-offline-") as work:
            make_offline_image(options.tag, options.base, options.refresh, Path(work))
    except StepFailed as failure:
        sys.exit(f"error: {failure}")
    print(
        f"{options.tag} is ready. Build on it with:\n\n    TIELINE_BASE_IMAGE={options.tag} docker compose up"
    )


if __name__ == "__main__":
    main()
