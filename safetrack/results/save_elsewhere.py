"""Keeps a run whose own folder cannot be written."""

import shutil
import tempfile
from pathlib import Path
from typing import TextIO

from safetrack.preparing.designs import cache_folder
from safetrack.results.run import TRACE, AnyRun
from safetrack.results.trace_file import as_text
from safetrack_common.errors import InputError
from safetrack_common.files import make_folder


def save_elsewhere(run: AnyRun, last_resort: TextIO) -> str:
    """Saves it on any disk that has room, or else prints its trace. Returns where the steps are."""
    partial = None
    for place in (None, cache_folder(), Path.cwd()):
        try:
            if place:
                make_folder(place)
            folder = Path(tempfile.mkdtemp(prefix="safetrack-run-", dir=place))
        except (OSError, InputError):
            continue
        try:
            run.save(folder)
        except InputError:
            if partial is None and (folder / TRACE).exists():
                partial = folder
            else:
                shutil.rmtree(folder, ignore_errors=True)
            continue
        if partial:
            shutil.rmtree(partial, ignore_errors=True)
        return f"The whole run is in {folder} instead. Move it from there."
    if partial:
        return f"The steps are in {partial / TRACE} instead, without the rest of the run."
    last_resort.writelines(as_text(run.trace))
    last_resort.flush()
    return f"No other folder had room either, so {TRACE} is printed above, on the standard output."
