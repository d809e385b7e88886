import functools

import pytest

from maoi.models.runtime import engines


@pytest.fixture(scope="module")
def shared_graphs():
    """Each graph is opened once for a file's tests: most take longer to open than to run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engines, "open_graph", functools.cache(engines.open_graph))
        yield
