"""One clean log, and the ways in which historians, panels and home servers export it."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

START = datetime(2025, 3, 3, 8)


def clean(rows=400, seed=0, digits=2):
    """The heater and the temperature of temp+ = 0.95 temp + 0.05 (20 + 0.5 heater), with a noisy sensor."""
    rng = np.random.default_rng(seed)
    heater = np.repeat(rng.permutation(np.arange(10.0, 91)), rng.integers(12, 40, 81))[:rows]
    settled = 20 + 0.5 * heater
    temp = settled[0] + lfilter([0, 0.05], [1, -0.95], settled - settled[0]) + rng.normal(0, 0.05, rows)
    return heater, temp.round(digits)


def stamp(seconds, form="%Y-%m-%d %H:%M:%S"):
    return (START + timedelta(seconds=float(seconds))).strftime(form)


def iso(seconds):
    return stamp(seconds, "%Y-%m-%dT%H:%M:%S.%f")[:-3] + "Z"


def changes(values):
    """The rows that a logger writes if it only writes changes."""
    return np.flatnonzero(np.diff(values, prepend=np.nan) != 0).tolist()


def write(header, rows, name="log.csv", separator=","):
    lines = [separator.join(map(str, row)) for row in rows]
    Path(name).write_text("\n".join([header, *lines, ""]), "utf-8")
    return name
