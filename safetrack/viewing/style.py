"""The look of the printed figures. The colours are Okabe and Ito's, which the colour-blind can tell apart."""

import re
import textwrap
import warnings
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from safetrack_common.files import replacing

BLUE = "#0072B2"
VERMILLION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"

_LETTERS = 13  # of a label, in an inch
# A font has no glyph for half a surrogate pair, which a file's name may hold, and SVG allows no control code.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("?", text)


def axis_title(text: str, inches: float) -> str:
    """A user's label, in lines of that length. A word that is only a little too long stays whole.

    Matplotlib's own `wrap` would read what stands between two $ as a formula, whatever `paper_style` says.
    """
    width, longest = int(_LETTERS * inches), max(map(len, text.split()), default=0)
    width = longest if width < longest <= 1.25 * width else width
    return "\n".join(textwrap.wrap(printable(text), width, max_lines=4, placeholder="…"))


@contextmanager
def paper_style() -> Iterator[None]:
    settings: Any = {
        "text.parse_math": False,  # a $ in a user's label is a $
        "text.usetex": False,  # whatever the user's matplotlibrc says
        "axes.formatter.use_mathtext": False,
        "font.size": 9,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "grid.alpha": 0.25,
        "legend.frameon": False,
        "lines.linewidth": 1.3,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
        "savefig.dpi": 200,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        yield


class _InlineFigure(Figure):
    """Shown once in a notebook, and not again by pyplot for being a cell's last value as well as open."""

    def _ipython_display_(self) -> None:
        from matplotlib import pyplot

        self.savefig(image := BytesIO(), format="png", dpi=110)
        content = {"image/png": b64encode(image.getvalue()).decode(), "text/plain": repr(self)}
        import_module("IPython.display").publish_display_data(content)
        pyplot.close(self)


@contextmanager
def on_screen() -> Iterator[Figure]:
    """A figure of pyplot's, so that `pyplot.show()` and a notebook find it."""
    from matplotlib import pyplot

    kind = _InlineFigure if "inline" in matplotlib.get_backend() else Figure
    figure = pyplot.figure(FigureClass=kind, layout="constrained")
    with paper_style():
        yield figure


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:])
