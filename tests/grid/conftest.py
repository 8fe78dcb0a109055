import pytest


@pytest.fixture
def _close_figures():
    """Nothing here draws, and there are thousands of cells."""
