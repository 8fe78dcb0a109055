import pytest

from glate_nb import thresholds


@pytest.fixture(autouse=True)
def _take_passes(monkeypatch):
    """A small table would simply be read. These tests are of what a large one goes through."""
    monkeypatch.setattr(thresholds, "COLLECTED_ROWS", 50)
