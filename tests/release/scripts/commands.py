"""Runs `python -m tieline` for each command in a JSON list. One process does all, as starting is slow."""

import io
import json
import runpy
import sys
from contextlib import redirect_stderr, redirect_stdout


def ending(words):
    sys.argv, stdout, stderr, code = ["tieline", *words], io.StringIO(), io.StringIO(), 0
    with redirect_stdout(stdout), redirect_stderr(stderr):
        try:
            runpy.run_module("tieline", run_name="__main__")
        except SystemExit as stop:
            code = stop.code or 0
    return {"code": code, "stdout": stdout.getvalue(), "stderr": stderr.getvalue()}


print(json.dumps([ending(words) for words in json.loads(sys.argv[1])]))
