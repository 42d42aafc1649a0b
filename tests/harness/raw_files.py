"""Small PSS/E files, written out by hand for each revision."""

from tieline_grid.io.cases import case_from_bytes

SECTIONS = ("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER",
            "AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION",
            "MULTI-TERMINAL DC")  # fmt: skip
MORE_RATINGS = ",0" * 9
COSTS = [{"bus": 1, "unit": "G1", "price": 10}, {"bus": 1, "unit": "1", "price": 20}, {"bus": 3, "price": 50}]


def unit(revision, bus, name, most, least=0, output=0):
    return (
        f"{bus},'{name}',{output},0,99,-99,1.0,0,{'0,' * (revision >= 35)}100,0,1,0,0,1,1,100,{most},{least}"
    )


def line(revision, start, end, circuit, reactance, rating=0, status=1):
    ratings = f"{rating},0,0" if revision < 34 else f"'',{rating},0,0{MORE_RATINGS}"
    return f"{start},{end},'{circuit}',0.001,{reactance},0,{ratings},0,0,0,0,{status}"


def winding(revision, ratio, nominal=0, angle=0, rating=0, table=0, mode=0):
    control = f"{mode},0,{'0,' * (revision >= 35)}1.1,0.9,1.1,0.9,33,{table}"
    return f"{ratio},{nominal},{angle},{rating},0,0{MORE_RATINGS * (revision >= 34)},{control}"


def raw_text(revision=33, **more):
    """Two units at bus 1 feed 150 MW at bus 3, over circuits B and 1 to bus 2 and a line from there."""
    shunt = "0,0," if revision < 31 else ""
    records = {
        "BUS": [
            f"1,'WEST',230,3,{shunt}1,7",
            f"2,'MID, A/B',115,1,{shunt}1,7",
            f"3,'O'HARE',13.8,2,{shunt}2,8",
        ],
        "LOAD": ["3,'1',1,2,8,150,10"],
        "GENERATOR": [unit(revision, 1, "G1", 60), unit(revision, 1, "1", 200), unit(revision, 3, "1", 200)],
        "BRANCH": [
            line(revision, 1, -2, "B", 0.1, 80),
            line(revision, 2, 1, "1", 0.2, 50),
            line(revision, 2, 3, "1", 0.1),
        ],
        "AREA": ["1,1,0,10,'Upland'", "2,3,0,10,'Côte'"],
    }
    absent = {"FIXED SHUNT": revision < 31, "SYSTEM SWITCHING DEVICE": revision < 34}
    header = f"0, 100.0, {revision}, 0, 1, 60" if revision >= 31 else f"0, 100.0 / PSS/E-{revision}.0"
    lines = [header, "A title", "", *["GENERAL, THRSHZ=0.0001", "0"] * (revision >= 34)]
    for section in SECTIONS:
        if not absent.get(section):
            lines += [*records.get(section, []), *more.get(section.split()[0].split("-")[0].lower(), []), "0"]
        if section == "VSC DC LINE" and revision < 31:
            lines.append("0")
    return "\n".join([*lines, "Q", ""])


def raw_case(text, costs=COSTS, **options):
    return case_from_bytes(text.encode(), "grid.raw", costs=costs, **options)
