"""Windows and macOS, simulated: what each does differently is put in place of what Linux does."""

import errno
import fcntl
import mimetypes
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.harness.cases import central_optimum, example
from tests.harness.commands import TIELINE, execute
from tieline import solve
from tieline.launch import local, resources
from tieline_core import files
from tieline_core.errors import TielineError
from tieline_grid.io.writing import case_text
from tieline_service.app import SHARED_STATIC

WINDOWS, MACOS = (
    SimpleNamespace(platform="win32", executable=sys.executable),
    SimpleNamespace(platform="darwin"),
)


@pytest.fixture
def registry_of_plain_text(monkeypatch):
    mimetypes.init()
    for suffix in (".js", ".css", ".html", ".svg"):
        monkeypatch.setitem(mimetypes.types_map, suffix, "text/plain")


def test_pages_have_their_types_whatever_the_registry_says(registry_of_plain_text, api):
    types = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
    assert api.get("/").headers["content-type"].startswith("text/html")
    for path in SHARED_STATIC.glob("*.*"):
        assert api.get(f"/static/shared/{path.name}").headers["content-type"].startswith(types[path.suffix])


def test_a_name_outside_the_code_page_stops_nothing(tmp_path):
    (tmp_path / "case.m").write_text(case_text(example(area_names={1: "Łódź"})), encoding="utf-8")
    legacy = os.environ | {"PYTHONIOENCODING": "cp1252:surrogateescape", "COLUMNS": "200"}
    # A file that is opened without an encoding would get the code page too.
    python = (sys.executable, "-X", "warn_default_encoding", *TIELINE)
    for command in ("solve", "split"):
        out = tmp_path / command
        done = execute(*python, command, tmp_path / "case.m", "--out", out, env=legacy, encoding="cp1252")
        assert "\\u0141ód\\u017a" in done.stdout
        assert not re.findall(r"/tieline\w*/\S+: EncodingWarning", done.stderr)
    assert "Łódź" in (tmp_path / "solve/result.json").read_text(encoding="utf-8")


def test_windows_locks_a_state_directory(tmp_path, monkeypatch):
    held = []

    def locking(descriptor, mode, size):
        if held:
            raise PermissionError(errno.EACCES, "Permission denied")
        held.append(descriptor)

    monkeypatch.setattr(resources, "sys", WINDOWS)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    resources.claimed(tmp_path)
    with pytest.raises(TielineError, match="in use by another running service"):
        resources.claimed(tmp_path)
    os.close(*held)


@pytest.mark.parametrize(
    ("number", "cause"), [(errno.EROFS, "read-only file system"), (errno.EACCES, "read-only for this user")]
)
def test_a_state_directory_that_cannot_be_written_is_named(tmp_path, monkeypatch, number, cause):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    with (
        monkeypatch.context() as patch,
        pytest.raises(TielineError, match=f"{tmp_path} is .*{cause}.*--state"),
    ):
        patch.setattr(os, "open", refuse)
        resources.claimed(tmp_path)


def test_windows_runs_each_area_unforked_and_out_of_reach_of_ctrl_c(monkeypatch):
    flags, start = [], subprocess.Popen

    def start_on_windows(*command, creationflags, **options):
        flags.append(creationflags)
        return start(*command, **options)

    windows = vars(subprocess) | {"Popen": start_on_windows, "CREATE_NEW_PROCESS_GROUP": 0x200}
    monkeypatch.setattr(local, "subprocess", SimpleNamespace(**windows))
    monkeypatch.setattr(local, "sys", WINDOWS)
    monkeypatch.setattr(local, "CAN_FORK", False)
    assert solve("example", areas=2, transport="http").objective == central_optimum()
    assert flags == [0x200] * 2


def test_no_library_in_a_child_shares_the_pipe_that_it_waits_on():
    code = (
        "import os; from tieline.launch.child import _take_standard_input as take\n"
        "pipe = take(); print(os.read(0, 9), os.read(pipe, 9))"
    )
    assert execute(sys.executable, "-c", code, input="order").stdout == "b'' b'order'\n"


def test_windows_waits_for_a_reader_before_it_replaces_a_file(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, type(tmp_path).replace

    def replace_unless_open(new, old):
        if refusals:
            raise refusals.pop()
        return replace(new, old)

    monkeypatch.setattr(files, "sys", WINDOWS)
    monkeypatch.setattr(type(tmp_path), "replace", replace_unless_open)
    files.write_atomically(tmp_path / "file", b"new")
    assert (tmp_path / "file").read_bytes() == b"new"


def test_macos_flushes_the_drive_for_a_file_and_its_folder(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(files, "sys", MACOS)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: asked.append(command))
    files.write_atomically(tmp_path / "file", b"new")
    assert asked == [51, 51]
