"""`--capture`: the proxy writes the file aside, and it joins the run's folder once that is saved."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from safetrack.commands.shared.terminal import note, say
from safetrack.results.run import CAPTURE
from safetrack.running.records import lacks_entries
from safetrack_common.files import make_folder
from safetrack_common.node.records import RECORD


@contextmanager
def capture_for(out: Path, wanted: bool) -> Iterator[Path | None]:
    """The folder for the proxy to capture in. Play the run and save it within the block."""
    if not wanted:
        yield None
        return
    make_folder(out)
    with tempfile.TemporaryDirectory(prefix=".capture-", dir=out.absolute()) as name:
        yield (folder := Path(name))
        if not (folder / RECORD).exists():
            note("There is no capture, since the proxy did not start.")
            return
        if lacks_entries(folder):
            note(f"{CAPTURE} lacks packets: the disk did not take them all.")
        (folder / RECORD).replace(out / CAPTURE)
        say(f"Wrote {out / CAPTURE}")
