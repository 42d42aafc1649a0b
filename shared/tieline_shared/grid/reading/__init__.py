"""Reading a case from a file, from bytes or from a dict. Every case that comes out is valid."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tieline_shared.errors import InputError, Problem
from tieline_shared.grid.case import Case
from tieline_shared.grid.reading.fields import case_from_fields
from tieline_shared.text import decode_text


def read_case(path: str | PathLike[str]) -> Case:
    try:
        return case_from_bytes(Path(path).read_bytes(), str(path))
    except OSError as error:
        raise InputError(Problem(str(error.strerror), str(path))) from None


def case_from_bytes(raw: bytes, source: str) -> Case:
    text = decode_text(raw, source)
    fields: dict[str, Any] = {}
    if names := re.search(r"mpc\.area_names = \{(.*?)\n\};", text, re.S):
        fields["area_names"] = {
            int(n): s.replace("''", "'") for n, s in re.findall(r"(\d+), '(.*)';", names[1])
        }
    text = re.sub(r"%.*", "", text)
    if re.search(r"^\s*mpc\.\w+\(", text, re.M):
        raise InputError(Problem("statements after the tables cannot be evaluated yet", source))
    try:
        for name, value in re.findall(r"mpc\.(\w+) = ([\d.]+);", text):
            fields[name] = float(value)
        for name, body in re.findall(r"mpc\.(\w+) = \[(.*?)\]", text, re.S):
            fields[name] = np.array([r.split() for r in re.split("[;\n]", body) if r.strip()], dtype=float)
    except ValueError:
        raise InputError(Problem("a table holds something other than rows of numbers", source)) from None
    return case_from_fields(fields, source, Path(source).stem, {})


def case_from_dict(mapping: Mapping[str, Any]) -> Case:
    return case_from_fields(mapping, "the case dict", "case", {})
