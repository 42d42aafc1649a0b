"""The image's build context, put together from the installed packages. It has the checkout's layout."""

import hashlib
import importlib.util
import re
import shutil
import tomllib
from collections.abc import Iterator
from pathlib import Path

from tieline_core import VERSION
from tieline_core.errors import InputError, Problem

IMAGE_FOLDER = "image"
DOCKERFILE = "deploy/Dockerfile"
DEFAULT_BASE = "python:3.13-slim"
IMAGE_UID = 10001
KIT_MOUNT, STATE_MOUNT = "/kit", "/var/lib/tieline"

_PACKAGED_PROJECT = Path(__file__).parent / "project"
# A wheel carries the project's files; an editable install still has them in its checkout.
_PROJECT = _PACKAGED_PROJECT if _PACKAGED_PROJECT.is_dir() else Path(__file__).parents[3]
_HATCH = tomllib.loads((_PROJECT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]
_WHEEL = _HATCH["build"]["targets"]["wheel"]
PACKAGES = _WHEEL["packages"]


def checked_image_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._:/@-]{0,400}", name):
        raise InputError(Problem("must look like registry.example/tieline:1.0", field="--image"))
    return name


def _source_files() -> Iterator[tuple[str, Path]]:
    yield from ((name, _PROJECT / name) for name in _WHEEL["force-include"])
    for package in PACKAGES:
        spec = importlib.util.find_spec(Path(package).name)
        assert spec and spec.origin
        root = Path(spec.origin).parent
        for path in sorted(root.rglob("*")):
            inside = path.relative_to(root)
            if path.is_file() and "__pycache__" not in inside.parts and _PACKAGED_PROJECT not in path.parents:
                yield f"{package}/{inside.as_posix()}", path


def image_name() -> str:
    """It depends on the source, so that an image built from other source is never taken for it."""
    digest = hashlib.sha256()
    for name, path in _source_files():
        digest.update(name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return f"tieline:{VERSION}-{digest.hexdigest()[:12]}"


def write_image_source(folder: Path) -> None:
    contents = {folder / name: path.read_bytes() for name, path in _source_files()}
    if folder.exists():
        shutil.rmtree(folder)
    for path, content in contents.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
