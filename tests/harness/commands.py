"""Commands that run to their end."""

import os
import subprocess
import sys

from tieline.cli import build_app

TIELINE = ("-m", "tieline")


def environment_without(*prefixes):
    return {name: value for name, value in os.environ.items() if not name.startswith(prefixes)}


def execute(*command, check=True, timeout=900, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options)
    assert not (check and done.returncode), f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done


def succeeds(*command):
    try:
        return execute(*command, check=False, timeout=180).returncode == 0
    except (FileNotFoundError, subprocess.TimeoutExpired):
        return False


def run_tieline(*arguments, check=True):
    """In a process of its own. The `tieline` fixture is quicker, where this process will do."""
    return execute(sys.executable, *TIELINE, *arguments, check=check)


def prepare(*arguments):
    """A `tieline` command that must succeed, run in this process for a fixture of any scope."""
    assert not build_app()(list(map(str, arguments)), standalone_mode=False)
