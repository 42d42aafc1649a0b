"""Forecasts in the layouts of system operators and spreadsheets, by the command, a split and an upload."""

import json

import pandas as pd
import pytest

import tieline as library
from tests.harness.listeners import running_area
from tests.harness.paths import CASES
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline.sources import load_case

RAMP_PAIR, PERIODS = CASES / "ramp_pair.m", "/v1/data/periods"
REFERENCES = {
    "ramp_pair.m --periods time_spans.csv": 21300,
    "ramp_pair.m --periods date_and_hour.csv": 21300,
    "ramp_pair.m --periods hour_ending.csv --start 2031-01-31T01:00 --count 1": 2000,
    "ramp_pair.m --periods zone_in_heading.csv --start 2031-01-31T00:00Z --count 1": 2000,
    "ramp_pair.m --periods zone_in_heading.csv --start 2031-01-31T01:00 --count 1": 2000,
    "storage_rating.m --periods storage_rating.csv": 4400,
}


@pytest.mark.parametrize("arguments", REFERENCES)
def test_a_cost_that_was_worked_out_by_hand(tieline, monkeypatch, arguments):
    monkeypatch.chdir(CASES)
    result = json.loads(tieline("solve", *arguments.split(), "--json").splitlines()[0])
    assert result["total_cost"] == pytest.approx(REFERENCES[arguments], rel=1e-6)


@pytest.fixture(scope="module")
def operator(tmp_path_factory):
    write_kits(split_case(load_case(RAMP_PAIR)), kits := tmp_path_factory.mktemp("kits"))
    with running_area(kits / "area-2") as area:
        yield area.operator


def table(heading, rows):
    """Each row's load is its number. `heading` and `rows` have what stands before the load."""
    rows = rows.split("|") if isinstance(rows, str) else rows
    return f"{heading},load:2\n" + "".join(f"{row},{number}\n" for number, row in enumerate(rows))


def uploaded(operator, text):
    """The columns that the area then has, and its notices but for those about the size of these loads."""
    answer = operator.put(PERIODS, content=text.encode())
    assert answer.status_code == 200, answer.text
    notices = [each for each in answer.json()["notices"] if "in the kit's area file" not in each]
    return operator.get(PERIODS).json()["columns"], " ".join(notices)


def starts(first, count, minutes=60, zone=None):
    return pd.date_range(first, periods=count, freq=f"{minutes}min", tz=zone)


def spelled(times):
    return [time.isoformat(timespec="minutes") for time in times]


DAY = "2031-01-31"


@pytest.mark.parametrize(
    ("heading", "rows", "first", "minutes"),
    [
        ("time", f"{DAY} 00:00-01:00|{DAY} 01:00-02:00", DAY, 60),
        ("time", f"{DAY} 00-01|{DAY} 01-02|{DAY} 02-03", DAY, 60),
        ("time", f"{DAY}T04:00-05:00|{DAY}T05:00-05:00", f"{DAY} 04:00-05:00", 60),
        ("time", f"{DAY}T00:00Z/{DAY}T00:15Z|{DAY}T00:15Z/{DAY}T00:30Z", f"{DAY} 00:00Z", 15),
        ("time", "31.01.2031 - 08:00|31.01.2031 - 09:00", f"{DAY} 08:00", 60),
        ("date,time", f"{DAY},23:00 - 23:30|{DAY},23:30 - 00:00", f"{DAY} 23:00", 30),
        ("date,time", f"{DAY},00:00\u201300:59|{DAY},01:00\u201301:59", DAY, 60),
        ("date,hours", f"{DAY},22 - 23|{DAY},23 - 24", f"{DAY} 22:00", 60),
        ("date,time", f"{DAY},0|{DAY},30|{DAY},100", DAY, 30),
        ("Datum,von,bis", "31.01.2031,00:00,00:15|31.01.2031,00:15,00:30", DAY, 15),
        ("End of Hour", f"{DAY} 01:00|{DAY} 02:00", DAY, 60),
        ("Hour Ending", f"{DAY} 01:00", DAY, 60),
        ("Hour Beginning", f"{DAY} 01:00|{DAY} 02:00", f"{DAY} 01:00", 60),
        ("INTERVAL_ENDING", f"{DAY} 00:05|{DAY} 00:10", DAY, 5),
        ("Date,H.E.", f"{DAY},5|{DAY},6", f"{DAY} 04:00", 60),
        ("Date,Hour (1-24)", f"{DAY},5|{DAY},6", f"{DAY} 04:00", 60),
        ("TimeCET", f"{DAY} 00:00", f"{DAY} 00:00+01:00", 60),
        ("Date,Hour,Period", f"{DAY},23,24|2031-02-01,0,25", f"{DAY} 23:00", 60),
        ("Lieferung Ende", f"{DAY} 00:15|{DAY} 00:30", DAY, 15),
        ("Date,Time (end)", f"{DAY},23:00|{DAY},00:00|2031-02-01,01:00", f"{DAY} 22:00", 60),
        ("Time (UTC-05:00)", f"{DAY} 00:00|{DAY} 01:00", f"{DAY} 00:00-05:00", 60),
        ("time [GMT+5:30]", f"{DAY} 00:00|{DAY} 01:00", f"{DAY} 00:00+05:30", 60),
        ("timestamp_utc", f"{DAY} 00:00|{DAY} 01:00", f"{DAY} 00:00Z", 60),
        ("Hour Ending (EST)", f"{DAY} 01:00|{DAY} 02:00", f"{DAY} 00:00-05:00", 60),
        ("Time (Pacific Prevailing Time)", "2031-07-31 00:00", "2031-07-31 00:00-07:00", 60),
        ("time (asia/tokyo)", f"{DAY} 00:00", f"{DAY} 00:00+09:00", 60),
        ("time", f"{DAY} 00:00 CET|{DAY} 01:00 CET", f"{DAY} 00:00+01:00", 60),
        ("time,UTC offset", f"{DAY} 00:00,-5|{DAY} 01:00,-5", f"{DAY} 00:00-05:00", 60),
        ("date", "20310110|20310111", "2031-01-10", 1440),
        ("time", "2031013123|2031020100", f"{DAY} 23:00", 60),
        ("date,hour", "20310131,23|20310131,24|20310201,1", f"{DAY} 22:00", 60),
        ("Date (dd/mm/yyyy),Hour", "01/02/2031,0|01/02/2031,1", "2031-02-01", 60),
        ("Date,Hour", f"{DAY},HE01|{DAY},HE02", DAY, 60),
        ("time", f"{DAY} HE23|{DAY} HE24", f"{DAY} 22:00", 60),
        ("Market Day,HourEnding", "1/31/2031 12:00:00 AM,7|1/31/2031 12:00:00 AM,8", f"{DAY} 06:00", 60),
        ("Weekday,Date,Day,HE", f"Fri,{DAY},Fri,1|Fri,{DAY},Fri,2", DAY, 60),
        ("DeliveryDate,HourEnding,DSTFlag", "01/31/2031,24:00,N|02/01/2031,01:00,N", f"{DAY} 23:00", 60),
        ("DeliveryDate,DeliveryHour,DeliveryInterval", "01/31/2031,1,4|01/31/2031,2,1", f"{DAY} 00:45", 15),
        ("OPR_DT,OPR_HR,OPR_INTERVAL", f"{DAY},3,0|{DAY},4,0", f"{DAY} 02:00", 60),
        ("Year,Month,Day,Hour,Minute", "2031,1,31,8,30|2031,1,31,9,0", f"{DAY} 08:30", 30),
        ("Year,Month,Day,Period", [f"2031,1,31,{n}" for n in range(1, 25)], DAY, 60),
        ("Year,Month,Day,Period", "2031,1,31,288|2031,2,1,1", f"{DAY} 23:55", 5),
        ("Settlement Date,Settlement Period", [f"{DAY},{n}" for n in range(1, 49)], DAY, 30),
        ("time,Remarks", f'{DAY} 00:00,"cold, 3\nbelow"|{DAY} 01:00,12', DAY, 60),
        ("Hour Ending", f"{DAY} 00:59|{DAY} 01:59", DAY, 60),
        ("Interval End", f"{DAY} 00:14:59|{DAY} 00:29:59", DAY, 15),
        ("Date (HE)", "01/31/2031 24|02/01/2031 01", f"{DAY} 23:00", 60),
        ("Date,HE", f"{DAY},23|,24|2031-02-01,1|,2", f"{DAY} 22:00", 60),
        ("time (local standard time)", f"{DAY} 00:00|{DAY} 01:00", DAY, 60),
        (
            "Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour",
            [f"01/31/2031,{h},01/31/2031 {h}:00:00 AM,01/31/2031 {h + 5}:00:00 AM" for h in (1, 2)],
            f"{DAY} 05:00Z",
            60,
        ),
        ("Datum,Zeit (MEZ)", "26.10.2031,2B:00|26.10.2031,03:00", "2031-10-26 02:00+01:00", 60),
        ('"Hour\nEnding"', f"{DAY} 01:00|{DAY} 02:00", DAY, 60),
    ],
)
def test_a_layout_gives_each_periods_start(operator, heading, rows, first, minutes):
    columns, notices = uploaded(operator, table(heading, rows))
    count = len(rows.split("|") if isinstance(rows, str) else rows)
    assert columns == {"time": spelled(starts(first, count, minutes)), "load:2": list(range(count))}
    assert notices == ""


def span(time, step):
    return f"{time:%d.%m.%Y %H:%M} - {time.tz_localize(None) + step:%d.%m.%Y %H:%M}"


def of_day(time, step):
    return (time - time.normalize()) // step + 1


def flag(time):
    return "Y" if time.fold else "N"


US = "{:%m/%d/%Y %I:%M:%S %p}".format
# The heading, the zone, a period's minutes, and the row for a period's start and length.
OPERATORS = {
    "ENTSO-E": ("MTU (CET/CEST)", "Europe/Berlin", 15, span),
    "ENTSO-E, before": ("Time (CET)", "Europe/Berlin", 60, span),
    "ENTSO-E, labelled": (
        "MTU (CET/CEST)",
        "Europe/Berlin",
        15,
        lambda t, step: f"{t:%d/%m/%Y %H:%M:%S (%Z)} - {t + step:%d/%m/%Y %H:%M:%S (%Z)}",
    ),
    "ERCOT": (
        "DeliveryDate,HourEnding,DSTFlag",
        "America/Chicago",
        60,
        lambda t, _: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{flag(t)}",
    ),
    "ERCOT, real time": (
        "DeliveryDate,DeliveryHour,DeliveryInterval,DSTFlag",
        "America/Chicago",
        15,
        lambda t, _: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{flag(t)}",
    ),
    "ERCOT, archive": (
        "Hour Ending (CPT)",
        "America/Chicago",
        60,
        lambda t, _: f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * t.fold}",
    ),
    "PJM": (
        "datetime_beginning_ept,datetime_ending_ept",
        "America/New_York",
        60,
        lambda t, step: f"{US(t)},{US(t + step)}",
    ),
    "PJM, ends": ("datetime_ending_ept", "America/New_York", 60, lambda t, step: US(t + step)),
    "NYISO": ("Time Stamp,Time Zone", "America/New_York", 30, lambda t, _: f"{t:%m/%d/%Y %H:%M:%S,%Z}"),
    "CAISO": (
        "OPR_DT,OPR_HR (PPT)",
        "America/Los_Angeles",
        60,
        lambda t, _: f"{t:%Y-%m-%d},{25 if t.fold else t.hour + 1}",
    ),
    "counted hours": ("Date,Hour (CET)", "Europe/Madrid", 60, lambda t, step: f"{t:%F},{of_day(t, step)}"),
    "counted periods": (
        "Date (Europe/London),Period",
        "Europe/London",
        30,
        lambda t, step: f"{t:%F},{of_day(t, step)}",
    ),
}


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", OPERATORS)
def test_a_day_on_which_the_clocks_change(operator, name, season):
    heading, zone, minutes, row = OPERATORS[name]
    day = (("2031-03-30", "2031-10-26") if "Europe" in zone else ("2031-03-09", "2031-11-02"))[season]
    for hours in ((23, 25)[season], 50):
        times = starts(day, hours * 60 // minutes, minutes, zone)
        columns, _ = uploaded(
            operator, table(heading, [row(t, pd.Timedelta(minutes=minutes)) for t in times])
        )
        assert columns == {"time": spelled(times), "load:2": list(range(len(times)))}


@pytest.mark.parametrize(
    "rows", ["HE23|HE24|HE01", "23:00|24:00|01:00", "22:00-23:00|23:00-00:00|00:00-01:00"]
)
def test_hours_without_a_date(operator, rows):
    assert uploaded(operator, table("Hour Ending", rows))[0]["time"] == ["22:00", "23:00", "00:00"]


def test_a_table_of_nothing_but_times(operator):
    assert uploaded(operator, f"Date,HE\n{DAY},1\n{DAY},2")[0] == {"time": spelled(starts(DAY, 2))}


def test_an_empty_row_for_the_hour_that_is_skipped(operator):
    rows = [
        f'"30.03.2031 0{h}:00 - 30.03.2031 0{h + 1}:00","{load}"' for h, load in ((1, 7), (2, ""), (3, 9))
    ]
    columns, _ = uploaded(operator, "\n".join(['"Time (CET/CEST)","load:2 [MW]"', *rows]))
    assert columns == {"time": ["2031-03-30T01:00+01:00", "2031-03-30T03:00+02:00"], "load:2": [7, 9]}


def test_of_several_columns_the_start_in_utc_counts(operator):
    heading = "evaluated_at_utc,datetime_ending_utc,datetime_beginning_ept,datetime_beginning_utc,area"
    row = "1/30/2031 8:17 PM,1/31/2031 6:00 AM,1/31/2031 12:00 AM,1/31/2031 5:00 AM,RTO"
    columns, notices = uploaded(operator, table(heading, row))
    assert columns["time"] == [f"{DAY}T05:00+00:00"]
    assert "'evaluated_at_utc': is passed over" in notices


@pytest.mark.parametrize(
    ("text", "first", "notice"),
    [
        (table("Date,Hour", f"{DAY},1|{DAY},2"), f"{DAY}T00:00", "hour 1 is taken to end at 01:00"),
        (table("Date,Period", f"{DAY},1|{DAY},2"), f"{DAY}T00:00", "taken to be hours"),
        (table("time (CET)", "2031-07-31 00:00"), "2031-07-31T00:00+02:00", "standard or summer time"),
        (table("time (EST)", "2031-07-31 00:00"), "2031-07-31T00:00-05:00", "standard or summer time"),
        (table("time (EPT)", "01/02/2031 00:00"), "2031-01-02T00:00-05:00", "month-first"),
        (table("time (Berlin)", DAY), f"{DAY}T00:00", "'Berlin' in the heading is passed over"),
        (table("time", "00:00-00:15"), "00:00", "ask for 15 minutes"),
        (table("time", "01:00|" + "|".join(f"{h}:00" for h in range(2, 25))), "01:00", "if they are ends"),
        (table("Date et heure", DAY), f"{DAY}T00:00", "'et' in the heading is passed over"),
        (table("day", "1|2"), 1, "only count the periods"),
        ("Load in kW\n" + table("time", "1"), 1, "'kW' in this title is passed over"),
        ("All hours ending, EST\n" + table("time", DAY), f"{DAY}T00:00", "'EST' in this title"),
    ],
)
def test_what_had_to_be_assumed_is_said(operator, text, first, notice):
    columns, notices = uploaded(operator, text)
    assert (columns["time"][0], notice in notices) == (first, True), notices


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("Date,Hour", f"{DAY},8|{DAY},9"), "line 2, column 'Hour': with no hour 0 or 24"),
        (table("Date,Hour", f"{DAY},0|{DAY},x"), "line 3, column 'Hour': 'x' is not the number of an hour"),
        (
            table("Date,HE", [f"2031-11-02,{n}" for n in range(1, 26)]),
            "line 26, column 'HE': this day has 25",
        ),
        (table("Date,Period", [f"{DAY},{n}" for n in range(1, 37)]), "do not tell their length"),
        (table("Month,Day,Hour", "1,31,0"), "not a whole date"),
        (table("date", "47878|47879"), "'47878' is a number, not a date"),
        (table("Tag,Hour", f"{DAY},0"), "column 'Tag': unknown column"),
        (table("Date,Delivery Date,HE", f"2031-01-30,{DAY},1"), "tells the time too, and differs"),
        (table("time", f"{DAY} 00:00-01:00"), "is a span or has an offset"),
        (table("time", "00:00-00:30|01:00-01:30"), "lasts 30 minutes, but the rows are 60 apart"),
        (table("Interval Ending", f"{DAY} 00:05"), "does not tell when it begins"),
        (table("Time (IST)", f"{DAY} 00:00"), "'IST' is not a time zone"),
        (table("Time (Europe/Atlantis)", f"{DAY} 00:00"), "'Europe/Atlantis' is not a time zone"),
        (table("time,Time Zone", f"{DAY} 00:00,EST|{DAY} 01:00,"), "line 3, column 'time': this time has no"),
        (table("Time (Europe/Paris)", "2031-03-30 01:00|2031-03-30 02:00"), "the clocks skip it"),
        (table("TZ", "+1"), "no forecast here"),
        (table("Time UTC+5.5", DAY), "'UTC+5.5' is not a time zone"),
        (table("time,Unit", "1,kW"), "column 'Unit': unknown column"),
        ("time,load:2 (p.u.)\n1,1", "'p.u.' does not tell how many MW"),
        ("time,load:2 [%]\n1,1", "'%' does not tell how many MW"),
        ("time,load:2 (MWh)\n1,1", "needs the length of its period"),
    ],
)
def test_what_could_mean_two_things_is_refused(tieline, tmp_path, text, cause):
    (tmp_path / "f.csv").write_text(text)
    assert cause in tieline("check", RAMP_PAIR, "--periods", tmp_path / "f.csv", code=2)


@pytest.mark.parametrize(
    ("heading", "value"),
    [("load:2 (kW)", 40e3), ("load:2_GW", 0.04), ("load:2 in MWh", 10), ("load:2\n,[kWh]", 10e3)],
)
def test_a_unit_of_measure(operator, heading, value):
    columns, _ = uploaded(operator, f"time,{heading}\n08:00,{value}\n08:15,0")
    assert columns["load:2"] == pytest.approx([40, 0])


def test_a_split_gives_each_area_the_periods_starts(tieline, tmp_path):
    (tmp_path / "f.csv").write_text(table("Date,HE (MST)", f"{DAY},24|2031-02-01,1"))
    tieline("split", RAMP_PAIR, "--periods", tmp_path / "f.csv", "--out", tmp_path / "out")
    for area in (1, 2):
        written = pd.read_csv(tmp_path / "out" / f"area-{area}" / "forecast.csv", comment="#")
        assert written["time"].tolist() == [f"{DAY}T23:00-07:00", "2031-02-01T00:00-07:00"]


def test_frames_and_the_length_of_numbered_periods():
    def times(frame, **options):
        result = library.solve(RAMP_PAIR, periods=frame, method="central", **options)
        return [period.time for period in result.periods]

    frame = pd.DataFrame({"Date": pd.to_datetime([DAY, DAY]), "HE": [2, 3], "load:2": [1, 2], "Notes": None})
    assert times(frame) == times(frame.set_index(["Date", "HE"])) == [f"{DAY}T01:00", f"{DAY}T02:00"]
    assert times(frame.rename(columns={"HE": "Period"}), period_minutes=5) == [f"{DAY}T00:05", f"{DAY}T00:10"]
    assert times({"date": [20310110, 20310111]}, start=20310111) == ["2031-01-11T00:00"]
    twice = {"time (CET)": ["2031-10-26 02:00", "2031-10-26 02:00"]}
    with pytest.raises(library.InputError, match="comes twice"):
        times(twice, start="2031-10-26 02:00")


@pytest.mark.parametrize(
    ("heading", "rows", "times", "said"),
    [
        ("Time (CET)", "08:00|09:00", ["08:00", "09:00"], "the zone is not applied without dates"),
        ("date", "1|2", [1, 2], "only count the periods"),
        ("HE", "0100|0200", ["00:00", "01:00"], ""),
        ("HourUTC,HourDK", f"{DAY} 00:00,{DAY} 01:00", [f"{DAY}T00:00+00:00"], "'HourDK': is passed over"),
        ("SETTLEMENTDATE", f"{DAY} 00:05", [f"{DAY}T00:05"], "if they are ends"),
    ],
)
def test_what_a_table_leaves_open_is_said_and_does_not_stop_it(operator, heading, rows, times, said):
    columns, notices = uploaded(operator, table(heading, rows))
    assert (columns["time"], said in notices) == (times, True)
