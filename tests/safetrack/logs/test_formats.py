"""Logs as they are published."""

import io
import pickle
import re
from pathlib import Path

import numpy as np
import pandas
import pytest
import xlwt
from scipy.io import savemat

import safetrack
from safetrack.logs.reading import read_stretches
from safetrack_common.scenario.tables.data import DataTable
from support import plants
from support.processes import said

TABLE = np.column_stack([np.arange(9) / 2, np.random.default_rng(0).normal(size=(9, 2)).round(6)])
NAMED = dict(zip(("t", "heat", "level"), TABLE.T, strict=True))


def workbook(name, header):
    with pandas.ExcelWriter(name) as book:
        pandas.DataFrame([["read me"]]).to_excel(book, sheet_name="Notes", header=False, index=False)
        pandas.DataFrame(NAMED).to_excel(book, sheet_name="Run", header=header, index=False)


def old_workbook(name):
    sheet = (book := xlwt.Workbook()).add_sheet("Run")
    for place, value in np.ndenumerate(TABLE):
        sheet.write(*place, float(value))
    book.save(name)


@pytest.mark.parametrize(
    ("name", "write", "by_name"),
    [
        ("log.dat", lambda name: np.savetxt(name, TABLE), False),
        ("log.csv", lambda name: np.savetxt(name, TABLE, delimiter=","), False),
        ("log.dat", lambda name: np.savetxt(name, TABLE, header="t heat level"), True),
        ("log.dat", lambda name: np.savetxt(name, TABLE, header="t heat level"), False),
        (
            "log.txt",
            lambda name: np.savetxt(name, TABLE, delimiter="\t", header="t\theat\tlevel", comments="% "),
            True,
        ),
        ("log.xlsx", lambda name: workbook(name, True), True),
        ("log.xlsx", lambda name: workbook(name, False), False),
        ("log.ods", lambda name: workbook(name, True), True),
        ("log.xls", old_workbook, False),
        ("log.mat", lambda name: savemat(name, {"run": TABLE}), False),
        ("log.mat", lambda name: savemat(name, {"run": TABLE.T}, format="4"), False),
        ("log.mat", lambda name: savemat(name, NAMED | {"Ts": 0.5}, do_compression=True), True),
        ("log.mat", lambda name: savemat(name, {"run": NAMED | {"by": "lab"}}), True),
        ("log.npz", lambda name: np.savez(name, **NAMED), True),
    ],
)
def test_each_gives_the_same_numbers(name, write, by_name):
    write(name)
    time, heat, level = NAMED if by_name else (1, 2, 3)
    (stretch,) = read_stretches(DataTable(file=name, time=time, inputs=[heat], outputs=[level]), 1, 1, print)
    assert stretch.outputs[:, 0].tolist() == TABLE[:, 2].tolist()
    assert stretch.inputs[:-1, 0].tolist() == TABLE[:-1, 1].tolist()


class Trap:
    def __reduce__(self):
        return open, ("sprung", "w")


@pytest.mark.parametrize("name", ["log.pickle", "log.csv", "log.npy"])
def test_a_pickle_is_never_read(name):
    np.save(array := io.BytesIO(), np.array([Trap()]))
    Path(name).write_bytes(array.getvalue() if name.endswith("npy") else pickle.dumps(Trap()))
    assert "runs whatever code is in it" in said("new", "--log", name, status=2)
    assert not Path("sprung").exists()


@pytest.mark.parametrize("name", ["log.xlsx", "log.mat"])
def test_a_file_that_was_cut_short_is_bad_input(name):
    workbook(name, True) if name.endswith("xlsx") else savemat(name, NAMED)
    Path(name).write_bytes(Path(name).read_bytes()[:200])
    assert "is damaged" in said("new", "--log", name, status=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "columns", "trusted"),
    [
        ("dryer.dat", [], True),
        ("tclab_prbs.csv", [], True),
        ("tclab_step.xlsx", [], False),
        ("emps.csv", ["--output=q_meas", "--input=u_in"], True),
        ("exchanger.dat", ["--output=3", "--input=2"], True),
    ],
)
def test_each_measured_log_gives_a_design_at_its_own_step(name, columns, trusted):
    said("new", "s.toml", "--log", plants.outside_data(f"logs/{name}"), *columns)
    output = said("design", "s.toml")
    assert "of held-out samples break" in output
    assert ("Designed and verified" in output) == ("not to be trusted" not in output) == trusted
    assert ("line 1791" in output) == (name == "tclab_prbs.csv")
    assert all(check.passed for check in safetrack.verify("design.json", "s.toml"))
    assert Path("design.json").stat().st_size < 2e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "columns"), [("tclab_two_heaters.csv", []), ("ballbeam.mat", ["--output=2", "--input=1"])]
)
def test_a_measured_log_with_no_design_within_its_data_gets_keys_that_give_one(name, columns):
    said("new", "s.toml", "--log", plants.outside_data(f"logs/{name}"), *columns)
    refusal = " ".join(said("design", "s.toml", status=2).split())
    assert "data.extrapolate" in refusal
    keys = re.findall(r"(\w+\.\w+) = (true|\[.*?\])", refusal.partition("there is a design with")[2])
    said("design", "s.toml", *(f"--set={key}={value}" for key, value in keys))
