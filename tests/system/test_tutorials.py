"""The tutorials' commands, typed into one shell as the pages give them, print what the pages show."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.harness.commands import environment_without
from tests.harness.paths import CHECKOUT
from tests.harness.processes import free_port

NEXT = "=== next command ==="
NUMBER = r"(-?\d[\d,]*(?:\.\d+)?)"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def type_in(commands, folder):
    """What each command prints. Whatever they leave running is killed."""
    (folder / "bin").mkdir()
    for name, arguments in {"tieline": "-m tieline", "python": ""}.items():
        program = folder / "bin" / name
        program.write_text(f'#!/bin/sh\nexec "{sys.executable}" {arguments} "$@"\n')
        program.chmod(0o755)
    environment = environment_without("TIELINE_", "COLUMNS") | {"no_proxy": "127.0.0.1", "PYTHONUTF8": "1"}
    environment["PATH"] = f"{program.parent}{os.pathsep}{environment['PATH']}"
    script, log = f"\necho '{NEXT}'\n".join(commands), folder / "printed"
    with log.open("w") as output:
        options = {"cwd": folder, "env": environment, "stdout": output, "start_new_session": True}
        with subprocess.Popen(["bash", "-e", "-c", f"{script}\nwait"], **options) as shell:
            try:
                assert shell.wait(timeout=600) == 0, log.read_text("utf-8")
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)
    return log.read_text("utf-8").split(NEXT)


def assert_shows(shown, printed):
    """`...` stands for any text. Figures may differ by what the rounds leave unsettled."""
    shown, printed = (" ".join(text.split()) for text in (shown, printed))
    pieces = re.split(NUMBER, shown)
    words = [r".*?".join(re.escape(part.strip()) for part in piece.split("...")) for piece in pieces[::2]]
    found = re.fullmatch(f" ?{NUMBER} ?".join(words), printed)
    assert found, f"The page shows\n{shown}\nbut the command printed\n{printed}"
    for figure, expected in zip(found.groups(), pieces[1::2], strict=True):
        value, wanted = (float(text.replace(",", "")) for text in (figure, expected))
        assert value == pytest.approx(wanted, rel=1e-4, abs=0.02), printed


def follow(page, folder):
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks(page, "console")), re.MULTILINE)
    for (_, shown), printed in zip(steps, type_in([command for command, _ in steps], folder), strict=True):
        assert_shows(shown, printed)


def test_a_first_study(tmp_path):
    follow((CHECKOUT / "docs/tutorials/first-study.md").read_text("utf-8"), tmp_path)
    assert (tmp_path / "results/report.html").exists()


def test_two_utilities_get_their_first_bill(tmp_path):
    page = (CHECKOUT / "docs/tutorials/first-bill.md").read_text("utf-8")
    for port in ("8000", "8001", "8002", "8441", "8442"):
        page = re.sub(rf"\b{port}\b", str(free_port()), page)
    for name, text in zip(("north.m", "south.m"), blocks(page, "matlab"), strict=True):
        (tmp_path / name).write_text(text)
    follow(page, tmp_path)
    assert len((tmp_path / "south-bill.csv").read_text().splitlines()) == 1 + 3


def test_the_loop_on_an_ac_grid(tmp_path):
    page = (CHECKOUT / "docs/tutorials/ac-loop.md").read_text("utf-8")
    (tmp_path / "grid.py").write_text(*blocks(page, "python"))
    follow(page, tmp_path)
