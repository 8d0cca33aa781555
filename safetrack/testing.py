"""The pytest fixture `safetrack_nodes`. pytest loads this file in every project, so it imports next to nothing."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from safetrack.api.nodes import Nodes


@pytest.fixture
def safetrack_nodes(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., "Nodes"]]:
    """Call it as `safetrack_nodes(scenario="cstr", design=None, start=True)`, to start the `Nodes` on free ports.

    They end with the test.
    """
    from safetrack.api.nodes import Nodes

    with ExitStack() as stack:

        def launch(scenario: Any = "cstr", design: Any = None, *, start: bool = True) -> Nodes:
            nodes = stack.enter_context(closing(Nodes(tmp_path_factory.mktemp("nodes"), scenario, design)))
            if start:
                nodes.start_all()
            return nodes

        yield launch
