"""An export gives the very steps of the clean log, less those that it does not vouch for."""

import re
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest
from scipy.io import savemat

import safetrack
from safetrack.logs.reading import read_samples, read_stretches
from safetrack_common.scenario.tables.data import DataTable
from support.exports import changes, clean, iso, stamp, write
from support.processes import said

U, Y = clean()
ROWS = range(len(U))
BAD = range(100, 110)
GERMAN = "%d.%m.%Y %H:%M:%S"


def steps(without=(), u=U, y=Y):
    """Those of the clean log that touch none of these rows."""
    return [[y[k], u[k], y[k + 1]] for k in range(len(y) - 1) if not {k, k + 1} & set(without)]


def is_between(found, least, most):
    return set(map(tuple, least)) <= set(map(tuple, found)) <= set(map(tuple, most))


def read(file="log.csv", **keys):
    """The steps and the notices. Both forms must find the same."""
    keys, notices = {"file": file, "inputs": ["heater"]} | keys, []
    measured = keys.pop("outputs", ["temp"])
    samples = read_samples(DataTable(states=measured, **keys), 1, 1, notices.append)
    found = np.hstack([samples.states, samples.inputs, samples.following]).tolist()
    stretches = read_stretches(DataTable(outputs=measured, **keys), 1, 1, lambda _: None)
    in_a_row = [np.hstack([each.outputs[:-1], each.inputs[:-1], each.outputs[1:]]) for each in stretches]
    assert np.vstack(in_a_row).tolist() == found
    return found, " ".join(notices)


def read_as_guessed(file="log.csv", *options):
    """With the keys that `new` writes."""
    output = said("new", "s.toml", "--log", file, *options)
    data = tomllib.loads(Path("s.toml").read_text("utf-8"))["data"]
    data["outputs"] = data.pop("states", None) or data["outputs"]
    return read(**data)[0], output


def table(rows=ROWS):
    return [(stamp(10 * k), U[k], Y[k]) for k in rows]


def comma(value):
    return str(value).replace(".", ",")


def home_assistant():
    rows = [("number.heater", U[k], iso(10 * k + 0.04)) for k in changes(U)]
    rows += [("sensor.temp", "unavailable" if k in BAD else Y[k], iso(10 * k + k % 3 / 50)) for k in ROWS]
    rows += [("sun.sun", "above_horizon", iso(0)), ("sun.sun", "below_horizon", iso(2000))]
    return write("entity_id,state,last_changed", rows)


def influx():
    head = "#group,false,false,true,true,false,false,true,true,true\n#datatype,string,long,dateTime:RFC3339,"
    head += "dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n#default,_result,,,,,,,,\n"
    head += ",result,table,_start,_stop,_time,_value,_field,_measurement,host"
    rows = [("", "", 0, iso(0), iso(9000), iso(10 * k), U[k], "heater", "oven", "pi") for k in ROWS]
    rows += [(), (head,)]
    rows += [
        ("", "", 1, iso(0), iso(9000), iso(10 * k), Y[k], "temp", "oven", "pi") for k in ROWS if k not in BAD
    ]
    return write(head, rows)


def influx_1():
    signals = {"heater": U, "temp": Y}
    rows = [
        ("oven", f"signal={name}", (1_741_000_000 + 10 * k) * 10**9, values[k])
        for name, values in signals.items()
        for k in ROWS
        if name == "heater" or k not in BAD
    ]
    return write("name,tags,time,value", rows)


def panel():
    rows = [
        (f'"{name}"', f'"{stamp(10 * k, GERMAN)}"', comma(value), int(good), 45719333333 + round(115.74 * k))
        for k in ROWS
        for name, value, good in (("Heizung", U[k], True), ("Kessel", 0 if k in BAD else Y[k], k not in BAD))
    ]
    rows += [('"$RT_OFF$"', f'"{stamp(4000, GERMAN)}"', 0, 2, 45719379999), ('"$RT_COUNT$"', 801, "", "", "")]
    return write('"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', rows, separator=";")


def historian_newest_first():
    rows = [
        (
            stamp(10 * k, "%d-%b-%y %H:%M:%S"),
            name,
            value,
            unit,
            24 if name == "TT101.PV" and k in BAD else 192,
        )
        for k in reversed(ROWS)
        for name, value, unit in (("TT101.PV", Y[k], "degC"), ("TIC101.OP", U[k], "%"))
    ]
    return write("DateTime,TagName,Value,Units,OPCQuality", rows)


def numbered_tags():
    rows = [(7, int(U[k]), "", 192, 1_741_000_000_000 + 10_000 * k) for k in changes(U)]
    rows += [(9, "", Y[k], 0 if k in BAD else 192, 1_741_000_000_000 + 10_000 * k) for k in ROWS]
    return write("tagid,intvalue,floatvalue,dataintegrity,t_stamp", sorted(rows, key=lambda row: row[-1]))


def unknown_headings():
    rows = [(stamp(10 * k), "Bad Heizung", comma(U[k])) for k in ROWS]
    rows += [(stamp(10 * k), "Bad Temperatur", comma(Y[k])) for k in ROWS if k not in BAD]
    return write("aika;suure;arvo", sorted(rows), separator=";")


def overlapping_tags():
    parts = [range(250), range(200, 400)]
    rows = [
        (name, 10 * k, values[k])
        for part in parts
        for name, values in (("heater", U), ("temp", Y))
        for k in part
        if name == "heater" or k not in BAD
    ]
    return write("tag,time,value", rows)


def tags_in_a_workbook():
    frame = pandas.read_csv(historian_newest_first())
    frame["DateTime"] = pandas.to_datetime(frame["DateTime"], format="%d-%b-%y %H:%M:%S")
    frame.to_excel("log.xlsx", index=False)
    return "log.xlsx"


def pairs():
    inputs = [(stamp(10 * k), U[k]) for k in changes(U)]
    outputs = [(stamp(10 * k), Y[k], "Bad" if k in BAD else "Good") for k in ROWS]
    inputs += [("", "")] * (len(outputs) - len(inputs))
    rows = [first + second for first, second in zip(inputs, outputs, strict=True)]
    return write("heater Time,heater ValueY,temp Time,temp ValueY,temp Quality", rows)


def pairs_in_seconds():
    early = [(10 * k, U[max(k, 0)]) for k in range(-7, len(U))]
    late = [(10 * k, "" if k in BAD else Y[k]) for k in ROWS] + [("", "")] * 7
    return write("Zeit;Heizung;Zeit;Kessel", [a + b for a, b in zip(early, late, strict=True)], separator=";")


def outer_join():
    rows = [(iso(10 * k + 0.2), U[k], "") for k in ROWS] + [
        (iso(10 * k), "", Y[k]) for k in ROWS if k not in BAD
    ]
    return write("Time,heater,temp", sorted(rows))


def sparse_input():
    rows = [(stamp(10 * k), U[k] if k in changes(U) else "", "" if k in BAD else Y[k]) for k in ROWS]
    return write("time,heater,temp", rows)


def units_and_words():
    rows = [(stamp(10 * k), f"{U[k]:g}%", "I/O Timeout" if k in BAD else f"{comma(Y[k])} °C") for k in ROWS]
    return write("time;heater;temp", rows, separator=";")


def newest_first_in_unix_time():
    rows = [
        (len(U) - k, U[k], "" if k in BAD else Y[k], 1_741_000_000_000 + 10_000 * k) for k in reversed(ROWS)
    ]
    return write("id,heater,temp,ts", rows)


def with_groups_and_totals():
    rows = [(stamp(10 * k), U[k], "" if k in BAD else Y[k]) for k in ROWS]
    return write("Details,,Values\ntime,heater,temp", [*rows, ("Total", U.sum(), Y.sum())])


def shuffled():
    return write(
        "time,heater,temp", table(k for k in np.random.default_rng(0).permutation(400) if k not in BAD)
    )


def pasted_with_other_columns():
    later = [(time, y, u) for time, u, y in table(range(200, 400))]
    return write(
        "time,heater,temp", [*table(k for k in range(205) if k not in BAD), ("time,temp,heater",), *later]
    )


@pytest.mark.parametrize(
    "export",
    [
        *(home_assistant, influx, influx_1, panel, historian_newest_first, numbered_tags, unknown_headings),
        *(
            overlapping_tags,
            tags_in_a_workbook,
            pairs,
            pairs_in_seconds,
            outer_join,
            sparse_input,
            units_and_words,
        ),
        *(newest_first_in_unix_time, shuffled, with_groups_and_totals, pasted_with_other_columns),
    ],
)
def test_new_reads_each_export_as_the_clean_log(export):
    found, output = read_as_guessed(export())
    assert found == steps(without=BAD)
    assert "splits the trajectory" in output
    assert "not be trusted" not in output


def test_design_and_validate_read_tags_as_they_read_a_table():
    tags = {"inputs": ["number.heater"], "outputs": ["sensor.temp"]}
    write("time,number.heater,sensor.temp", table(k for k in ROWS if k not in BAD), "table.csv")
    said("new", "s.toml", "--log", home_assistant())
    from_tags = safetrack.design("s.toml")
    from_table = safetrack.design(
        safetrack.load_scenario("s.toml", {"data.file": "table.csv", "data.time": "time"})
    )
    assert from_tags.facts.noise == pytest.approx(from_table.facts.noise)
    assert "388 of its 388 steps repeat" in said(
        "validate", "s.toml", "--log=table.csv", "--set=data.margin=2"
    )
    assert read(**tags)[0] == steps(without=BAD)
    with pytest.raises(safetrack.InputError, match=r'no tag "temp"\. Did you mean "sensor\.temp"'):
        read()


def test_a_tag_with_its_own_time_column_goes_by_either_name():
    assert read(pairs())[0] == read(inputs=["heater ValueY"], outputs=[4])[0] == steps(without=BAD)


def test_columns_that_cannot_be_guessed_can_be_named():
    rows = [(10 * k, name, k % 7, values[k]) for k in ROWS for name, values in (("heater", U), ("temp", Y))]
    write("a,b,c,d", rows)
    with pytest.raises(safetrack.InputError, match=r"Name it in data\.value"):
        read(tag="b", time="a")
    assert read(tag="b", time="a", value="d")[0] == steps()


def test_tags_with_no_header_are_not_taken_for_a_table():
    write(
        "", [(stamp(10 * k), name, values[k], k % 7) for k in ROWS for name, values in (("u", U), ("y", Y))]
    )
    assert "--set data.value=" in said("new", "--log=log.csv", status=2)
    assert read_as_guessed("log.csv", "--set=data.value=3")[0] == steps()


def test_a_tag_whose_rows_are_all_bad_is_not_read():
    rows = [
        (name, k, values[k], code)
        for k in ROWS
        for name, values, code in (("heater", U, 192), ("temp", Y, 0))
    ]
    write("tag,time,value,quality", rows)
    with pytest.raises(safetrack.InputError, match="no time at which all"):
        read()


def test_the_torn_last_row_of_a_recording_is_left_out():
    text = Path(write("trajectory,time,temp,heater", [(1, k, Y[k], U[k]) for k in ROWS])).read_text()
    Path("log.csv").write_text(text[: text.rindex(",") - 3])
    assert read() == (
        steps(without=[399]),
        "log.csv: its last row is cut short, as by a full disk, and is left out.",
    )


def tagged(inputs, outputs):
    rows = [("heater", iso(time), value) for time, value in inputs]
    return write("tag,time,value", rows + [("temp", iso(time), value) for time, value in outputs])


def test_an_input_that_a_clock_writes_is_not_held_across_its_gap():
    tagged([(10 * k, U[k]) for k in ROWS if k not in BAD], [(10 * k, Y[k]) for k in ROWS])
    assert read()[0] == [step for k, step in enumerate(steps()) if k not in BAD]


def test_an_input_is_not_held_across_a_word_or_an_ignored_line():
    first, second = changes(U)[3:5]
    inputs, outputs = [(10 * k, U[k]) for k in changes(U)], [(10 * k, Y[k]) for k in ROWS]
    expected = [step for k, step in enumerate(steps()) if not first <= k < second]
    assert read(tagged(inputs, outputs), ignore=[5])[0] == expected
    inputs[3] = (10 * first, "unknown")
    assert read(tagged(inputs, outputs))[0] == expected


def test_an_input_that_changes_within_a_step_counts_by_its_mean():
    tagged([(0, 0), (14, 100), (20, 50)], [(10 * k, Y[k]) for k in range(4)])
    assert [step[1] for step in read()[0]] == pytest.approx([0, 60, 50])


def test_a_sensor_that_only_logs_changes_is_held_but_not_across_a_gap():
    u, y = clean(digits=1)
    outage = range(200, 230)
    kept = [k for k in changes(y) if k not in outage]
    found, notices = read(tagged([(10 * k, u[k]) for k in changes(u)], [(10 * k, y[k]) for k in kept]))
    lost = range(max(k for k in kept if k < 200) + 1, min(k for k in kept if k > 200))
    assert found == steps([*lost, *range(kept[-1] + 1, 400)], u, y)
    assert "only logged when it changes" in notices


def test_two_sensors_at_their_own_pace_meet_at_the_slower():
    rows = [("heater", 10 * k, U[k]) for k in changes(U)] + [("fast", 5 * k + 1, k) for k in range(800)]
    write("tag,time,value", rows + [("temp", 10 * k, Y[k]) for k in ROWS])
    data = DataTable(file="log.csv", outputs=["fast", "temp"], inputs=["heater"])
    (stretch,) = read_stretches(data, 2, 1, print)
    assert stretch.outputs.tolist() == [[2 * k, Y[k]] for k in ROWS]


def test_uneven_readings_get_a_step_that_works():
    times = np.cumsum(np.random.default_rng(0).choice([1, 1, 2, 3], 190))
    tagged([(10 * k, U[k]) for k in changes(U)], [(10 * k, Y[k]) for k in times])
    step = float(re.search(r"data\.step = ([\d.]+)\d*,", read()[1])[1])
    found, notices = read(step=step)
    assert len(found) == int(10 * (times[-1] - times[0]) / step)
    assert "splits" not in notices
    with pytest.raises(safetrack.InputError, match="only read every 10"):
        read(step=2)


@pytest.mark.parametrize(
    "clock",
    [
        lambda k: stamp(10 * k + 15.5 * 3600, "%H:%M:%S"),
        lambda k: stamp(10 * k, "%Y%m%d%H%M%S"),
        lambda k: stamp(10 * k, GERMAN) + " MESZ" if k < 200 else stamp(10 * k - 3600, GERMAN) + " MEZ",
        lambda k: stamp(10 * k, "%d-%b-%Y %I:%M:%S %p -05:00") if k < 200 else iso(10 * k + 5 * 3600),
        lambda k: 5000 + 1000 * k,
    ],
    ids=["over midnight", "packed", "summer time ends", "offset", "milliseconds"],
)
def test_a_falling_clock_is_found_by_its_cells(clock):
    found, output = read_as_guessed(
        write("heater,temp,aika", [(U[k], Y[k], clock(k)) for k in reversed(ROWS)])
    )
    assert found == steps()
    assert "read from the end" in output


def test_tags_of_other_days_are_refused():
    tagged([(90_000 + 10 * k, U[k]) for k in ROWS], [(10 * k, Y[k]) for k in ROWS])
    with pytest.raises(safetrack.InputError, match="no time at which all of temp, heater are known"):
        read()


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("temp_quality", "Good", "Bad"),
        ("Status", "GoodLocalOverride", "Uncertain_LastUsableValue"),
        ("Qualität", "Gut", "Schlecht"),
        ("laatu", "OK", "Bad"),
        ("Calidad", "Buena", "Fallo"),
        ("Quality", 192, 0),
        ("flag", 192, 24),
        ("Quality", "0xC0", "0x40"),
        ("Quality", 0, 1),
        ("StatusCode", 0, 0x80310000),
        ("temp.valid", "TRUE", "FALSE"),
        ("Questionable", "False", "True"),
        ("quality", "", "Bad"),
    ],
)
def test_bad_quality_splits_the_log_with_one_notice(name, good, bad):
    write(f"time,heater,temp,{name}", [(*row, bad if k in BAD else good) for k, row in enumerate(table())])
    found, notices = read(time="time")
    assert found == steps(without=BAD)
    assert notices.count("splits") == 1
    assert f'bad quality ("{name} = {bad}") splits the trajectory at line 102, 103' in notices
    assert read(quality=[])[0] == steps()


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("other,other_quality", lambda k: "1,Bad"),
        ("status", lambda k: k // 50 % 2),
        ("quality", lambda k: k / 7),
        ("air quality", lambda k: k // 50 % 5),
        ("Qc", lambda k: 100 + (k > 300)),
    ],
)
def test_what_only_looks_like_the_signals_quality_splits_nothing(name, cell):
    write(f"time,heater,temp,{name}", [(*row, cell(k)) for k, row in enumerate(table())])
    assert read(time="time") == (steps(), "")


def test_a_second_clock_that_the_signals_do_not_have_changes_nothing():
    write("time,heater,temp,plc time,other", [(10 * k, U[k], Y[k], 10 * k + 120, k % 3) for k in ROWS])
    assert read(time="time") == (steps(), "")


@pytest.mark.parametrize(
    ("on", "off"), [("on", "off"), ("TRUE", "FALSE"), ("Ein", "Aus"), ("Marche", "Arrêt")]
)
def test_on_and_off_are_one_and_zero(on, off):
    write("heater,temp", [(on if u > 50 else off, y) for u, y in zip(U, Y, strict=True)])
    assert read()[0] == steps(u=1.0 * (U > 50))


def test_off_among_other_numbers_is_no_zero():
    write("heater,temp", [(U[k], "off" if k in BAD else Y[k]) for k in ROWS])
    assert read()[0] == steps(without=BAD)


def test_a_unit_that_changes_is_refused():
    write("heater,temp", [("1.2 kW" if k == 7 else f"{U[k]} W", Y[k]) for k in ROWS])
    with pytest.raises(safetrack.InputError, match=r'line 9, column "heater": "1\.2 kW" is not in W'):
        read()


@pytest.mark.parametrize(("name", "labels"), [("run", "1234"), ("Versuch Nr", "ABCD"), ("koe", "1234")])
def test_a_column_that_numbers_the_experiments_splits_them(name, labels):
    runs = [clean(100, seed) for seed in range(4)]
    rows = [(label, *row) for label, run in zip(labels, runs, strict=True) for row in zip(*run, strict=True)]
    found, _ = read_as_guessed(write(f"{name},heater,temp", rows))
    assert found == [step for u, y in runs for step in steps((), u, y)]


def test_experiments_whose_clocks_start_anew_are_not_sorted_into_one():
    runs, rng = [clean(100, seed) for seed in range(2)], np.random.default_rng(0)
    write("t,heater,temp", [(k + rng.uniform(0, 0.1), u[k], y[k]) for u, y in runs for k in range(100)])
    assert read(time="t")[0] == [step for u, y in runs for step in steps((), u, y)]


@pytest.mark.parametrize(
    "how", ["pasted", "pasted with new stamps", "a part pasted", "listed twice", "overlapping"]
)
def test_repeated_data_counts_once(how):
    files, keys = ["log.csv"], {}
    if how == "pasted":
        write("time,heater,temp", table() * 3)
        keys = {"time": "time"}
    elif how == "pasted with new stamps":
        write("time,heater,temp", [(10 * k, U[k % 400], Y[k % 400]) for k in range(1200)])
        keys = {"time": "time"}
    elif how == "a part pasted":
        write("time,heater,temp", table() + table(range(50, 150)))
    elif how == "listed twice":
        files = [write("time,heater,temp", table())] * 2
    else:
        files = [
            write("time,heater,temp", table(range(300))),
            write("time,heater,temp", table(range(200, 400)), "b.csv"),
        ]
    found, notices = read(files, **keys)
    assert found == steps()
    assert "leaving out line" in notices


@pytest.mark.parametrize(("noise", "digits"), [(0, 2), (0, 12), (0.02, 0), (0.02, 1), (0.05, 2)])
def test_the_answer_to_a_periodic_input_is_no_copy(noise, digits):
    u, y, rng = np.resize(np.repeat([20.0, 80, 50], 30), 3000), [20.0], np.random.default_rng(0)
    for each in u[:-1]:
        y.append(0.9 * y[-1] + 0.1 * (20 + 0.5 * each))
    y = (y + rng.normal(0, noise, len(u))).round(digits)
    write("t,heater,temp", zip(range(len(u)), u, y, strict=True))
    assert read(time="t") == (steps((), u, y), "")


@pytest.mark.parametrize("layout", ["table", "tags"])
@pytest.mark.parametrize(("period", "late"), [(60, 0), (60, 25), (300, 0)])
def test_an_hour_that_occurs_twice_is_named_and_left_out(period, late, layout):
    hour, start = 3600 // period, 7200 // period
    times = [period * k if k < start + hour else period * (k - hour) + late for k in ROWS]
    if layout == "table":
        write("time,heater,temp", sorted((stamp(times[k]), U[k], Y[k]) for k in ROWS))
    else:
        tagged(sorted(zip(times, U, strict=True)), sorted(zip(times, Y, strict=True)))
    found, notices = read(time="time")
    assert re.search(r"from 2025-03-03 10:00:\d\d to 2025-03-03 10:5\d:\d\d occurs twice", notices)
    assert is_between(
        found, steps(range(start, start + 2 * hour)), steps(range(start + 1, start + 2 * hour - 1))
    )


@pytest.mark.parametrize("period", [1.02, 1.06, 1.3, 1.5, 1.8])
def test_a_period_that_is_no_whole_number_of_stamps_is_one_stretch(period):
    write("time,heater,temp", [(stamp(int(period * k)), U[k], Y[k]) for k in ROWS])
    found, notices = read(time="time")
    assert found == steps()
    assert f"taken to be {period} apart" in notices
    tagged(*([(int(period * k), values[k]) for k in ROWS] for values in (U, Y)))
    assert read()[0] == steps()


@pytest.mark.parametrize("share", [0.02, 0.06, 0.2])
def test_rows_that_are_lost_at_random_still_split(share):
    lost = np.flatnonzero(np.random.default_rng(0).random(400) < share)
    write("time,heater,temp", [(stamp(k), U[k], Y[k]) for k in ROWS if k not in lost])
    assert read(time="time")[0] == steps(without=lost)


@pytest.mark.parametrize("names", [("U", "Y", "U_val", "Y_val"), ("ue", "ye", "uv", "yv")])
def test_the_advice_reaches_the_second_record_of_a_mat_file(names):
    u, y = clean(300, seed=1)
    savemat("log.mat", dict(zip(names, (U, Y, u, y), strict=True)))
    output = said("new", "first.toml", "--log=log.mat", "--input", names[0], "--output", names[1])
    assert "(300)" not in output
    sheet = re.search(r'data\.sheet = "(\w+)"', read_as_guessed("log.mat")[1])[1]
    assert read("log.mat", sheet=sheet, inputs=[names[0]], outputs=[names[1]])[0] == steps((), u, y)
    assert read("log.mat", sheet=sheet, inputs=[names[2]], outputs=[names[3]])[0] == steps((), u, y)
    assert "None of the 299 steps" in said("validate", "s.toml", "--sheet", sheet, "--set=data.margin=2")


@pytest.mark.parametrize("cell", ["CV1000000", "XFD5000"])
def test_a_stray_far_cell_is_refused_before_the_sheet_is_loaded(cell):
    book = openpyxl.Workbook()
    for row in [("time", "heater", "temp"), *table(range(9))]:
        book.active.append(row)
    book.active[cell] = "x"
    book.save("log.xlsx")
    with pytest.raises(
        safetrack.InputError, match=rf"reaches row {int(cell.lstrip('CVXFD')):,} .* 20,000,000 cells"
    ):
        read("log.xlsx")
