"""Reading a case from a file, from bytes or from a dict. Every case that comes out is valid."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from os.path import isdir, isfile
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from tieline_core.errors import InputError, Problem
from tieline_core.text import decode_text, parsed_json, printable
from tieline_grid.case import Case
from tieline_grid.columns import BUS_I
from tieline_grid.costs import zero_costs
from tieline_grid.io.cases import pandapower_net, psse
from tieline_grid.io.cases.fields import InvalidCase, StoredCase, case_from_stored, struct_among
from tieline_grid.io.cases.m_file import read_m_file
from tieline_grid.io.cases.mat_file import is_mat_file, is_mat_struct, read_mat_file, saved_again
from tieline_grid.io.cases.pandapower_net.frames import Net, is_network, looks_like_json, net_of
from tieline_grid.io.cases.psse.raw_file import looks_like_raw
from tieline_grid.io.cases.unit_costs import with_costs, with_costs_of
from tieline_grid.io.user_files import check_size, read_bytes
from tieline_grid.lookup import in_service
from tieline_grid.structs import is_empty

MAX_FILE_BYTES = 256 * 2**20
# Formats that are not read: what each is, and the way in.
_AS_RAW = "export it as a PSS/E .raw file, and give the costs with --costs"
_AS_MATPOWER = "write its buses, lines and generators as a MATPOWER case, or pass them as a PYPOWER dict"
FROM_PYPSA = f"a PyPSA network is not read: {_AS_MATPOWER}"
_PICKLE = "this is a pickle, which can run code and is never opened: save the network with pandapower.to_json"
_WORKBOOK = (
    "a workbook cannot be read as a case; if pandapower wrote it, save the network with to_json instead"
)
_CGMES = "convert it with pandapower's from_cim, and save that with to_json"
_UCTE = "this is a UCTE file: convert it with pandapower's from_ucte, and save that with to_json"
_ARCHIVE = "this is an archive: unpack it, and give the case inside"
_BY_SUFFIX = {
    ".nc": FROM_PYPSA,
    ".h5": FROM_PYPSA,
    **dict.fromkeys((".p", ".pkl", ".pickle"), _PICKLE),
    **dict.fromkeys((".xlsx", ".xls"), _WORKBOOK),
    ".sav": "this is PSS/E's or PSLF's binary format: save the case as a PSS/E .raw file",
    ".rawx": "this is PSS/E's RAWX format: save the case as a .raw file of revision 35",
    ".rop": "this is a PSS/E file of costs: give the .raw file as the case, and this one with --costs",
    ".con": "this is a PSS/E list of outages: give it with --contingencies",
    ".sub": "this is a PSS/E file of subsystems: put it beside the list that you give with --contingencies",
    **dict.fromkeys((".aux", ".pwb"), f"this is a PowerWorld case: {_AS_RAW}"),
    ".epc": f"this is a PSLF case: {_AS_RAW}",
    **dict.fromkeys((".pfd", ".dgs"), f"this is a PowerFactory project: {_AS_RAW}"),
    **dict.fromkeys((".uct", ".ucte"), _UCTE),
    ".xml": f"XML cannot be read as a case; if it is CGMES, {_CGMES}",
    ".zip": f"{_ARCHIVE}. If it is CGMES, {_CGMES}",
    ".gz": _ARCHIVE,
    ".json": "this JSON is not from pandapower's to_json; convert it to a MATPOWER .m file",
    ".csv": "a .csv file cannot be read as a case; convert it to a MATPOWER .m or .mat file",
    ".py": "a .py file is never run: import it yourself, and pass its dict or network to tieline.solve",
}
# An upload has no name.
_BY_CONTENT = (
    (rb"\x89HDF|CDF[\x01\x02\x05]", f"this is netCDF or HDF5, as PyPSA writes; {FROM_PYPSA}"),
    (rb"\x80[\x02-\x05]", _PICKLE),
    (rb"PK\x03\x04|\x1f\x8b", _ARCHIVE),
    (rb"\s*\{\s*\"", _BY_SUFFIX[".json"]),
    (rb"\s*<\?xml", _BY_SUFFIX[".xml"]),
    (rb"##[CN]", _UCTE),
)


def read_case(path: str | PathLike[str], costs: object = None) -> Case:
    """A MATPOWER, PSS/E or pandapower file. `costs` is a .rop file, or a table by bus and unit."""
    if isdir(path):  # noqa: PTH112
        is_pypsa = Path(path, "buses.csv").is_file()
        advice = FROM_PYPSA if is_pypsa else "this is a directory: give the case file in it"
        raise InputError(Problem(advice, printable(fspath(path))))
    return case_from_bytes(read_bytes(path, MAX_FILE_BYTES), fspath(path), Path(path).parent, costs=costs)


def case_from_bytes(
    raw: bytes,
    source: str,
    beside: Path | None = None,
    *,
    costs: object = None,
    costs_from: Case | None = None,
) -> Case:
    """The contents of a case file, whose format they tell. `source` is what messages call it.

    `beside` is the file's folder. An upload has none, and reads no other file. A PSS/E file takes its costs
    from `costs`, or else from the .rop file beside it, or else from the same units in `costs_from`.
    """
    path, source = PurePath(source), printable(source)
    check_size(len(raw), MAX_FILE_BYTES, source)
    text = case_text(raw, path, source)
    if text is not None and is_raw(text, path):
        stored, warnings, owners = psse.read_raw(text, source)
        case = _case(at_no_cost(stored), source, path.stem, warnings)
        case = replace(case, bus_owners=np.array([owners.get(bus, 0) for bus in case.bus[:, BUS_I].tolist()]))
        return _priced(case, _rop_beside(path, beside) if costs is None else costs, costs_from)
    if text is not None and looks_like_json(text):
        return _case_of_network(net_of(parsed_json(text, source), source), path.stem, costs)
    stored = stored_in_file(raw, text, path, source, beside)
    return _matpower_case(stored, source, path.stem if path.suffix or not stored.name else stored.name, costs)


def case_from_dict(mapping: Mapping[str, Any], costs: object = None) -> Case:
    """A pandapower network, a PYPOWER-style dict, or what scipy's `loadmat` returns."""
    if is_network(mapping):
        net = net_of(mapping, "the network")
        name = net.contents.get("name")
        return _case_of_network(net, name if isinstance(name, str) and name else "network", costs)
    source = "the case dict"
    return _matpower_case(stored_in_dict(mapping, source), source, "case", costs)


def is_raw(text: str, path: PurePath) -> bool:
    return looks_like_raw(text) or (path.suffix.lower() == ".raw" and "mpc." not in text)


def stored_in_file(
    raw: bytes, text: str | None, path: PurePath, source: str, beside: Path | None
) -> StoredCase:
    """Of a .m file, or of a .mat file, which has no `text`."""
    try:
        return (
            read_mat_file(raw, source, MAX_FILE_BYTES) if text is None else read_m_file(text, source, beside)
        )
    except InputError as error:
        raise _with_the_way_in(error, raw, path, source) from None


def stored_in_dict(mapping: Mapping[str, Any], source: str) -> StoredCase:
    if any(map(is_mat_struct, mapping.values())):
        return read_mat_file(saved_again(mapping, source), source, MAX_FILE_BYTES)
    return StoredCase(struct_among(mapping, source))


def case_text(raw: bytes, path: PurePath, source: str) -> str | None:
    """None for a .mat file."""
    try:
        if raw and is_mat_file(raw, source):
            return None
        text = decode_text(raw, source)
    except InputError as error:
        raise _with_the_way_in(error, raw, path, source) from None
    if not text or text.isspace():
        raise InputError(Problem("the file is empty", source))
    return text


def _with_the_way_in(error: InputError, raw: bytes, path: PurePath, source: str) -> InputError:
    by_content = (advice for start, advice in _BY_CONTENT if re.match(start, raw[:1000]))
    advice = _BY_SUFFIX.get(path.suffix.lower()) or next(by_content, None)
    return InputError(Problem(advice, source)) if advice else error


def _case(stored: StoredCase, source: str, name: str, warnings: Sequence[Problem] = ()) -> Case:
    case = case_from_stored(stored, source, printable(name))
    return replace(case, warnings=(*map(str, warnings), *case.warnings))


def _matpower_case(stored: StoredCase, source: str, name: str, costs: object) -> Case:
    if costs is None:
        return _case(stored, source, name)
    has_costs = not is_empty(stored.fields.get("gencost"))
    return with_costs(_case(stored if has_costs else at_no_cost(stored), source, name), costs, has_costs)


def _case_of_network(net: Net, name: str, costs: object) -> Case:
    stored, warnings = pandapower_net.read_net(net, has_other_costs=costs is not None)
    case = _case(stored, net.source, name, warnings)
    return case if costs is None else with_costs(case, costs, pandapower_net.has_costs(net))


def at_no_cost(stored: StoredCase) -> StoredCase:
    """So that all else can be checked first."""
    gen = stored.fields.get("gen")
    shape = getattr(gen, "shape", (len(gen), 0) if isinstance(gen, list | tuple) else (0, 0))
    return replace(stored, fields={**stored.fields, "gencost": zero_costs(shape[0] if shape[1:] else 1)})


def _rop_beside(path: PurePath, folder: Path | None) -> Path | None:
    names = [folder / f"{path.stem}{suffix}" for suffix in (".rop", ".ROP", ".Rop")] if folder else []
    return next(filter(isfile, names), None)


def _priced(case: Case, costs: object, lender: Case | None) -> Case:
    if costs is not None:
        return with_costs(case, costs, has_costs=False)
    if not in_service(case, "gen").any():
        return case
    if lender is not None:
        return with_costs_of(case, lender)
    cause = (
        f"a PSS/E file has no costs: put {case.name}.rop beside it, or give --costs a .rop file or a table "
        "with the headings `bus`, `unit` and `price`"
    )
    raise InvalidCase([Problem(cause, case.source)], case)
