import pytest

from glate_nb import thresholds
from glate_nb.inference.sampling import Sampling


@pytest.fixture(autouse=True)
def _take_passes(monkeypatch):
    """A small Dask DataFrame would simply be read into memory."""
    monkeypatch.setattr(thresholds, "COLLECTED_ROWS", 50)


@pytest.fixture(params=[0.85, 1.25])
def plant_fault(request, monkeypatch):
    """A function that, once called, makes every standard error wrong by this factor."""
    covariance = Sampling.covariance

    def wrong(self, influences, *options, **named):
        return request.param**2 * covariance(self, influences, *options, **named)

    def plant():
        monkeypatch.setattr(Sampling, "covariance", wrong)
        monkeypatch.setattr(Sampling, "variance", lambda self, one, *_, **__: wrong(self, [one]).item())

    return plant
