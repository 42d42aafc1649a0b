"""Formats that are not read: what each is, and the way in."""

import re
from pathlib import Path, PurePath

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
    **dict.fromkeys(
        (".uct", ".ucte"),
        _UCTE,
    ),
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


def advice_for_file(name: PurePath, raw: bytes) -> str | None:
    by_content = (advice for start, advice in _BY_CONTENT if re.match(start, raw[:1000]))
    return _BY_SUFFIX.get(name.suffix.lower()) or next(by_content, None)


def advice_for_folder(folder: Path) -> str:
    return FROM_PYPSA if (folder / "buses.csv").is_file() else "this is a directory: give the case file in it"
