"""The fields of a case, from a MAT-file of versions 5 to 7."""

import struct
import zlib

from tieline_core.errors import InputError, Problem
from tieline_grid.io.cases.fields import StoredCase, struct_among
from tieline_grid.io.cases.mat_tables import table_rows
from tieline_grid.io.cases.mat_values import MatReader, Opaque
from tieline_grid.io.cases.regions import TIES
from tieline_grid.io.matlab.limits import Fault

_HEADER = 128
_SAVE_AGAIN = "save it again with `save('case.mat', 'mpc', '-v7')`, or as a .m file"


def is_mat_file(raw: bytes, source: str) -> bool:
    has_header = raw[124:_HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")
    return has_header or source.lower().endswith(".mat")


def read_mat_file(raw: bytes, source: str, most_bytes: int) -> StoredCase:
    if raw[124:_HEADER] not in (b"\0\1IM", b"\1\0MI"):
        kind = (
            "a version 7.3 (HDF5) MAT-file"
            if raw.startswith(b"MATLAB 7.3")
            else "not a MAT-file of version 5 to 7"
        )
        raise InputError(Problem(f"this is {kind}; {_SAVE_AGAIN}", source))
    reader = MatReader("<" if raw[126:_HEADER] == b"IM" else ">", most_bytes)
    try:
        variables = dict(reader.variables(memoryview(raw)[_HEADER:]))
        if isinstance(ties := variables.get(TIES), Opaque) and ties.class_name == "table":
            rows = table_rows(ties, variables.get(""), reader)
            variables[TIES] = ties if rows is None else rows
    except Fault as fault:
        raise InputError(Problem(fault.cause, source)) from None
    except (ValueError, struct.error, zlib.error):
        raise InputError(Problem("the MAT-file is damaged or cut short", source)) from None
    return StoredCase(struct_among(variables, source))
