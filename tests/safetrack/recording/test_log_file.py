"""A full disk leaves a recording with whole rows only."""

import resource
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

import safetrack
from safetrack.recording.log_file import LogFile
from support import plants


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def fill(mode, size, encoding="utf-8"):
    """Returns how many rows were written."""
    log = LogFile(Path("log.csv"), plants.scenario(data__file="log.csv", data__encoding=encoding), mode)
    with closing(log), pytest.raises(safetrack.InputError, match="cannot write it"), room_for(size):  # noqa: PT012
        while True:
            log.write(1, log.rows, np.array([1 / 3, 2 / 3]), np.array([1 / 7, 12345.678]))
    return log.rows


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("size", [395, 400, 470])
def test_no_torn_row_is_left_and_the_log_can_be_continued(size, encoding):
    rows = fill("x", size, encoding) + fill("a", 2 * size, encoding)
    _, *lines = Path("log.csv").read_text(encoding).splitlines(keepends=True)
    assert len(lines) == rows > 2
    assert all(line.endswith(",12345.678\n") for line in lines)


def test_a_log_with_no_whole_row_is_not_left_in_the_way():
    assert fill("x", 40) == 0
    assert not Path("log.csv").exists()
