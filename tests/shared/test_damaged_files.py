"""Whatever is done to a file, its reader refuses it clearly or gives something that can be used."""

import io
import random
import re

import pytest
import scipy.io

from tests.harness.case_files import DC_TIE, PLAIN, assert_same, fields_of, read
from tests.harness.paths import CASES, DATA
from tieline.partition import assign_areas
from tieline.partition.splitting import split_case
from tieline_core.errors import InputError
from tieline_grid.io.cases import case_from_bytes
from tieline_grid.io.contingency_lists import opened_list, with_list_file
from tieline_grid.io.forecasts import opened_forecast, with_forecast_file
from tieline_grid.io.writing import case_text, matpower_text

CASE = read(DC_TIE)
SPLINTERS = [
    *"[](){};,'\"%.:=-^~\n\r\t 09e\0é",
    *("...", "end", "if", "for", "else", "&&", "||", "null", "true", "[]", "{}", "mpc", "x", "\\ud800"),
    *("NaN", "Inf", "-1", "0.5", "1e308", "1e-320", "9e15", "9" * 400),
]
STATEMENTS = """define_constants; mpc.bus_name = {'a'; 'b'}; mpc.notes = [1 'A'];
if isfield(mpc, 'if') && ~isempty(mpc.if.map(end, :)'), mpc.if = [];
else, mpc.bus(end, [PD 4]) = max(2, 3) * [1; 2]'; end
for k = 1:3, mpc.labels{k} = sprintf('%d', k); end
mpc.if.map = [1 2; 1 -4]; mpc.if.lims = [1 -70 70];
mpc.contingency_list.names = {'One'}; mpc.contingency_list.branch = [1 4 5 1];
"""
CHANGES = "function chgtab = changes\ndefine_constants;\nchgtab = [\n{}\n];\n"


def case_from(raw, _folder):
    case = case_from_bytes(raw, "upload")
    assert_same(read(case_text(case)), case)
    assert len(read(matpower_text(case)[0]).gen) == len(case.gen)


def list_from(raw, _folder):
    case = with_list_file(CASE, opened_list(raw, "upload"))
    assert read(case_text(case)).contingencies == case.contingencies


def forecast_from(raw, _folder):
    case = with_forecast_file(CASE, opened_forecast(raw, "upload"))
    assert all(len(part.forecast.times) == len(case.forecast.times) for part in split_case(case))


def partition_from(raw, folder):
    (path := folder / "partition").write_bytes(raw)
    parts = split_case(assign_areas(CASE, partition=path))
    assert sum(len(read(case_text(part)).gen) for part in parts) == len(CASE.gen)


def mat_file():
    scipy.io.savemat(
        file := io.BytesIO(), {"mpc": fields_of(CASE) | {"if": {"map": [1, 2], "lims": [1, -9, 9]}}}
    )
    return b"MATLAB".ljust(116) + file.getvalue()[116:]


SAMPLES = {
    "statements.m": (case_from, PLAIN + STATEMENTS),
    "regions.m": (case_from, (CASES / "regions_and_ties.m").read_text()),
    "dc_grid.m": (case_from, (CASES / "dc_grid_link.m").read_text()),
    "case.mat": (case_from, mat_file()),
    "regions.mat": (case_from, (DATA / "regions_with_a_table.mat").read_bytes()),
    "list.csv": (list_from, "name,branch,generator,dc_line\nLoop,3,,\nTower,4,,\nTower,6-8,,\nUnit 2,,2,1\n"),
    "list.json": (list_from, '[{"name": "Loop", "branch": [3, "6-8"]}, {"name": "Unit", "generator": 2}]'),
    "list.m": (list_from, CHANGES.format("1 0 CT_TBRCH 4 BR_STATUS CT_REP 0;\n2 0 CT_TGEN 2 8 1 0;")),
    "forecast.csv": (
        forecast_from,
        "time,load:area:1,load:5,max:2,status:3\n"
        "2030-01-31 08:00,110,42.5,50,1\n2030-01-31 09:00,142,44,55,0\n",
    ),
    "forecast.json": (forecast_from, '{"period": [1, 2], "load:5+6": [40, 50.5], "min:2": [0, 5]}'),
    "forecast.m": (
        forecast_from,
        CHANGES.format("1 0 CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REP 90;\n2 0 CT_TGEN 2 PMAX CT_REL 0.5;"),
    ),
    "partition.csv": (partition_from, "bus,area\n" + "".join(f"{n},{'NS'[n > 4]}\n" for n in range(1, 10))),
    "partition.json": (partition_from, '{"North": [1, 2, 3, 4], "South": [5, 6, 7, 8, 9]}'),
}


def damaged(sample, rng):
    if isinstance(sample, bytes):
        raw = bytearray(sample)
        for _ in range(rng.randint(1, 3)):
            raw[rng.randrange(120, len(raw))] = rng.choice([0, 1, 2, 4, 14, 17, 255, rng.randrange(256)])
        return bytes(raw)
    words = re.findall(r"[\w.]+|\s+|.", sample)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(words))
        words[at : at + rng.choice([0, 1, 1, 1, 5])] = [
            rng.choice([*SPLINTERS, "", *rng.choices(words, k=20)])
        ]
    return "".join(words).encode()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_refused_or_usable(name, tmp_path):
    (reader, sample), rng, refused = SAMPLES[name], random.Random(name), 0
    reader(sample if isinstance(sample, bytes) else sample.encode(), tmp_path)
    for _ in range(60):
        try:
            reader(damaged(sample, rng), tmp_path)
        except InputError as error:
            assert all(problem.source not in (None, "case.m") for problem in error.problems)
            refused += 1
    assert refused
