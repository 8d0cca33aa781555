"""Runs and designs as `import safetrack` gives them: they can plot themselves, and show in a notebook.

Matplotlib, Plotly and pandas are slow to import, so each is imported where it is used.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import astuple

from safetrack.results import run as runs
from safetrack.results import wording
from safetrack.results.trace import FLAGS, WORDS
from safetrack.results.trace_file import layout_of
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.stations import stations_of
from safetrack_common.sets import design as designs
from safetrack_common.sets import stations

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Design(designs.Design, frozen=True):
    """The defence that was designed for a plant. All that it gives is in your units.

    With `limits.y` its state is the estimator's: the predicted outputs, then hidden states.

    >>> made = safetrack.design("cstr")
    >>> H, h = made.halfspaces()
    >>> bool((H @ made.equilibria()[0] <= h).all())
    True
    """

    @classmethod
    def _of(cls, design: designs.Design, scenario: Scenario | None = None) -> "Design":
        if isinstance(design, cls):
            return design
        shown = cls(*astuple(design))
        vars(shown).update(vars(design), _scenario=scenario)  # with its digest, which must not change
        return shown

    def plot(self, pair: tuple[int, int] | None = None) -> "Figure":
        """The safe set, cells, levels and terminal sets, in the plane of two states or outputs, counted from 0."""
        from safetrack.viewing.figures import design_figure
        from safetrack.viewing.payload import names
        from safetrack.viewing.style import on_screen

        n = len(self.measured)
        pair = (0, min(1, n - 1)) if pair is None else pair
        valid = np.shape(pair) == (2,) and all(isinstance(i, Integral) and 0 <= i < n for i in pair)
        if not valid or (pair[0] == pair[1] and n > 1):
            raise InputError(f"pair = {pair!r} must be two different whole numbers from 0 to {n - 1}.")
        titles = names(vars(self).get("_scenario"), n, len(self.inputs), self)[0]
        with on_screen() as figure:
            return design_figure(figure, self, titles, (int(pair[0]), int(pair[1])))

    def __repr__(self) -> str:
        doubt = " Its bound is NOT TO BE TRUSTED." if self.doubts else ""
        return f"<{wording.design_line('Design', self)[0]}{doubt}>"

    def _repr_html_(self) -> str:
        warnings = wording.design_notices(self)
        return html_paragraphs(wording.design_line("Design", self)) + html_paragraphs(warnings, "<b>{}</b>")


class _Tables(runs.Results):
    def to_pandas(self) -> Any:
        """A `DataFrame` with the columns of trace.csv. Words are categories, and flags are booleans."""
        pandas = import_pandas()
        table: dict[str, Any] = {}
        given = [(name, columns, getattr(self.trace, name)) for name, columns in layout_of(self.trace)]
        given += [(each.partition(".")[0], [each], values) for each, values in self._more_columns().items()]
        for name, columns, own in given:
            values = np.array(own)
            if name in WORDS:
                codes = np.nan_to_num(values, nan=-1).astype(int)
                table[columns[0]] = pandas.Categorical.from_codes(codes, WORDS[name])
            elif name in FLAGS:
                table[columns[0]] = pandas.array(values, dtype="boolean")
            else:
                table |= zip(columns, values.reshape(-1, len(columns)).T, strict=True)
        return pandas.DataFrame(table).astype({"k": int})

    def _repr_html_(self) -> str:
        attacks = wording.attack_rows(self.summary)
        return (
            html_paragraphs([wording.headline(self.summary), *wording.caveats(self.summary)], "<b>{}</b>")
            + html_table(wording.summary_rows([self.summary]))
            + (html_table(attacks, wording.ATTACK_HEADER) if attacks else "")
        )


@dataclass(frozen=True, repr=False)
class Run(_Tables, runs.Run):
    """The results of a run. It shows its summary in Jupyter.

    Attributes:
        trace: an array for each column or group of columns of trace.csv, as `trace.x` or `trace.alarm`. NaN is an
            empty cell. A column of words compares with a word, and `trace.words(column)` gives it as text. A flag
            selects steps, as in `trace.x[~trace.alarm]`; for an array of your own, write `trace.alarm == 1`.
        summary: the content of summary.json.
        scenario: what was played.
        design: the defence that it was played with.

    >>> trace = safetrack.run("hijack").trace
    >>> bool((trace.plant_mode == "emergency").any()), trace.x[trace.alarm].shape[1]
    (True, 2)
    """

    design: Design

    def __post_init__(self) -> None:
        vars(self)["design"] = Design._of(self.design, self.scenario)

    @classmethod
    def _of(cls, run: runs.Run) -> "Run":
        return cls(**vars(run))

    def plot(self) -> "Figure":
        """The states, the inputs, any detector's score and the timeline, over the steps."""
        from safetrack.viewing.figures import run_figure
        from safetrack.viewing.style import on_screen

        if not len(self.trace):
            raise InputError("the run has no steps, so there is nothing to plot.")
        with on_screen() as figure:
            return run_figure(figure, self.trace, self.scenario, self.design)

    def report(self, path: str | Path = runs.REPORT) -> Path:
        """Writes what `safetrack report` would, and returns its path."""
        from safetrack.results.stored import StoredRun
        from safetrack.viewing.report import write_report

        summary = runs.with_versions(self.summary)
        stored = StoredRun(Path(self.scenario.name), self.trace, summary, self.scenario, self.design, [])
        write_report([stored], Path(path))
        return Path(path)


@dataclass(frozen=True, repr=False)
class WholeDesign(stations.WholeDesign):
    """The defence of a plant that is divided among stations.

    Attributes:
        stations: each station's own `Design`, by name.

    >>> list(safetrack.design("platoon").stations)
    ['first', 'second', 'third', 'fourth']
    """

    def __repr__(self) -> str:
        doubt = ", NOT TO BE TRUSTED" if self.doubts else ""
        return f"<Design of {len(self.stations)} stations{doubt}>"


@dataclass(frozen=True, repr=False)
class WholeRun(_Tables, runs.WholeRun):
    """The results of a run of several stations.

    Attributes:
        trace: as that of a `Run`, with the whole plant's numbers. A flag or a mode is the highest of the stations'.
        summary: the content of summary.json. Each station's own figures are under "stations".
        stations: each station's own `Run`, by name.

    >>> played = safetrack.run("platoon")
    >>> [name for name, own in played.stations.items() if own.trace.alarm.any()]
    ['third']
    """

    def plot(self, station: str | None = None) -> "Figure":
        """The plots of one station's run; by default the first station's."""
        if (own := self.stations.get(station or next(iter(self.stations)))) is None:
            raise InputError(f"station = {station!r} must be one of: {', '.join(self.stations)}.")
        return Run._of(own).plot()

    def report(self, path: str | Path = runs.REPORT) -> Path:
        """Writes what `safetrack report` would, and returns its path."""
        from safetrack.results.stored import StoredRun
        from safetrack.viewing.report import write_report

        parts = {
            name: StoredRun(Path(name), own.trace, own.summary, own.scenario, own.design, [])
            for name, own in self.stations.items()
        }
        summary = runs.with_versions(self.summary)
        whole = StoredRun(
            Path(self.scenario.name), self.trace, summary, self.scenario, None, [], self.design, parts
        )
        write_report([whole], Path(path))
        return Path(path)


def public_design(design: stations.AnyDesign, scenario: Scenario | None = None) -> Design | WholeDesign:
    if isinstance(design, designs.Design):
        return Design._of(design, scenario)
    own = {each.place.name: each for each in stations_of(scenario)} if scenario else {}
    return WholeDesign(
        design.places, {name: Design._of(each, own.get(name)) for name, each in design.stations.items()}
    )


def public_run(run: runs.AnyRun) -> Run | WholeRun:
    if isinstance(run, runs.Run):
        return Run._of(run)
    parts: dict[str, runs.Run] = {name: Run._of(each) for name, each in run.stations.items()}
    design = WholeDesign(run.design.places, {name: each.design for name, each in parts.items()})
    return WholeRun(run.trace, run.summary, run.scenario, design, parts)


def import_pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("a DataFrame needs pandas: pip install pandas") from None
    return pandas


def _text(text: str) -> str:
    return escape(text).replace("$", "<span>$</span>")  # else a notebook takes it for mathematics


def html_paragraphs(lines: Iterable[str], form: str = "{}") -> str:
    return "".join(f"<p>{form.format(_text(line))}</p>" for line in lines)


def html_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{row(header, 'th') if header else ''}{''.join(row(each, 'td') for each in rows)}</table>"
