"""Draws the manual's pictures: python docs/tools/pictures.py [gallery] [method] [lessons] [detectors] [curves]

screenshot.py makes that of the live page.
"""

import logging
import subprocess
import sys
import tempfile
from contextlib import chdir
from io import BytesIO
from pathlib import Path

import drawings
import lessons
from PIL import Image

import safetrack
from safetrack.scenarios.catalogue import bundled_names
from safetrack.viewing.style import paper_style

DOCS = Path(__file__).resolve().parents[1]
_WIDEST = 1000  # pixels


def keep(picture, name):
    """A figure or a file, with few colours, so that the repository stays small."""
    if not isinstance(picture, str):
        figure, picture = picture, BytesIO()
        figure.savefig(picture, format="png", dpi=120)
    image = Image.open(picture).convert("RGB")
    image.thumbnail((_WIDEST, 10 * _WIDEST), Image.Resampling.LANCZOS)
    (path := DOCS / "pictures" / f"{name}.png").parent.mkdir(exist_ok=True)
    image.quantize(96, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(path, optimize=True)


def gallery():
    for name in bundled_names():
        keep(drawings.with_and_without(name, [0, 1] if name == "demo" else None), f"gallery/{name}")


def method():
    keep(drawings.with_and_without("demo", [0, 1]), "with-and-without")
    for draw in (drawings.nodes, drawings.model_set, drawings.safe_set, drawings.levels, drawings.supervisor):
        keep(draw(), draw.__name__.replace("_", "-"))


def from_the_lessons():
    keep(safetrack.run("demo").plot(), "lesson-defended")
    lessons.follow(DOCS / "start/write-an-attack.md")
    keep(safetrack.load_run("runs/mine").plot(), "lesson-detector")
    lessons.follow(DOCS / "start/defend-your-plant.md")
    keep("log.png", "lesson-log")
    keep("fit.png", "lesson-fit")
    keep(drawings.with_and_without("tank.toml"), "lesson-tank")


def detectors():
    subprocess.run([sys.executable, DOCS.parent / "examples/detectors/watermark.py"], check=True)
    keep("watermark.png", "watermark")
    keep(safetrack.compare_detectors("tanks_two_sensors").plot(), "detectors")


def curves():
    sys.path.append(str(DOCS.parent / "benchmarks"))
    import trial

    trial.write_operators_log(trial.scenario_of("valve"), Path("valve.csv"), 0, span=0.4)
    options = [
        trial.PLANTS / "valve.toml",
        f"--set=data.file={Path('valve.csv').absolute()}",
        "--plot=curves.png",
    ]
    subprocess.run([sys.executable, "-m", "safetrack", "validate", *options], check=True)
    keep("curves.png", "curves")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    groups = {
        "gallery": gallery,
        "method": method,
        "lessons": from_the_lessons,
        "detectors": detectors,
        "curves": curves,
    }
    with tempfile.TemporaryDirectory() as folder, chdir(folder), paper_style():
        for group in sys.argv[1:] or groups:
            groups[group]()
