"""A user's label is drawn as it was written, in every picture."""

from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest

from support import plants
from support.processes import said

LABEL = r"$_$ \x {"
LABELS = f"--set=labels.states=['{LABEL}', \"bell \\u0007\"]"


def texts_in(path):
    return {each.text for each in ElementTree.parse(path).iter()}


@pytest.fixture(autouse=True)
def users_own_settings():
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "none"}):
        yield


def test_in_the_picture_of_a_fit():
    said("validate", "cstr", LABELS, "--plot=fit.svg")
    assert {LABEL, "bell ?"} <= texts_in("fit.svg")


def test_in_the_picture_of_a_recording():
    said("record", "cstr", LABELS, "--steps=60", "--hold=3", "--span=0.2", "--out=log.csv")
    assert Path("log.png").exists()


def test_in_the_figures_of_runs():
    folders = ["$_$", "latin\udce9"]
    for folder in folders:
        plants.run(steps=10, labels__states=[LABEL, "bell \a"]).save(folder)
    said("report", *folders, "--figures=svg")
    assert {LABEL, "bell ?", " $_$ (full)"} <= texts_in("$_$/figures/comparison.svg")
    assert LABEL in texts_in("$_$/figures/1-plane.svg")
