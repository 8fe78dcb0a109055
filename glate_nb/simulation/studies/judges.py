"""Judge designs: UJIVE beside 2SLS, each treatment's mean, and the size of the tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

from glate_nb.arrays import Floats, Ints
from glate_nb.inference import stack
from glate_nb.leniency.front import judges as fit_judges
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure, rejection


@dataclass(frozen=True)
class Courts:
    """Cases go at random to a court's judges, each of whom has a fixed taste for each treatment but the first.

    A case has three normal traits: its merits for the second and third treatments, and a covariate.
    """

    judges: int
    cases_each: int
    per_court: int = 5
    treatments: int = 2
    #: The standard deviation of tastes.
    taste: float = 0.4
    #: Each court's dates, which have effects of their own.
    dates: int = 1
    #: How many related cases go to a judge together.
    batch: int = 1
    cluster: str | None = None
    #: Whether the fit has the covariate, and weights that depend on it.
    adjusted: bool = False

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats]:
        """Each judge's court's level, and tastes."""
        rng = np.random.default_rng(0)
        places = rng.standard_normal(self.judges // self.per_court).repeat(self.per_court)
        return places, 0.3 * places[:, None] + self.taste * rng.standard_normal((self.judges, self.treatments - 1))

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        size = self.judges * self.cases_each
        batch = np.arange(size) // self.batch
        judge, date = rng.integers(self.judges, size=size)[batch], rng.integers(self.dates, size=size)[batch]
        court = judge // self.per_court
        groups = date if self.cluster == "date" else batch
        shared = 0.1 if self.cluster == "date" else 0.5
        traits = shared**0.5 * rng.standard_normal((size, 3))[groups]
        traits += (1 - shared) ** 0.5 * rng.standard_normal((size, 3))
        taken = self._taken(traits, judge)
        outcome = self._fixed[0][judge] + self._outcome(traits, taken) + 0.6 * rng.standard_normal(size)
        columns = {"judge": judge, "court": court, "date": date, "batch": batch, "x": traits[:, 2]}
        baseline = traits[:, 0] + rng.standard_normal(size)
        return pd.DataFrame({"y": outcome, "t": taken, **columns, "w": self._weights(traits), "baseline": baseline})

    def _taken(self, traits: Floats, judge: Ints | int) -> Ints:
        merits = traits[:, : self.treatments - 1] + 0.3 * traits[:, 2:] + self._fixed[1][judge]
        return np.asarray(np.where(merits.max(axis=1) > 0, 1 + merits.argmax(axis=1), 0))

    def _outcome(self, traits: Floats, taken: Ints) -> Floats:
        """With two treatments the effect differs between cases. With three it must not."""
        gain = 0.5 * (traits[:, 0] + traits[:, 2]) * (self.treatments == 2)
        return np.asarray(traits @ [0.8, -0.5, 0.5] + np.array([0, 2, 1])[taken] + gain * (taken == 1))

    def _weights(self, traits: Floats) -> Floats:
        return np.exp(0.5 * traits[:, 2] * self.adjusted)

    @cached_property
    def truth(self) -> dict[str, float]:
        """A mean weights each case by the covariance, over its court's judges, of its treatment with their rates."""
        traits = ndtri(qmc.Sobol(3, seed=0).random_base2(15))
        weights, totals = self._weights(traits), np.zeros((2, self.treatments))
        for court in np.arange(self.judges).reshape(-1, self.per_court):
            taken = np.array([self._taken(traits, judge) for judge in court])
            for code in range(self.treatments):
                rates = (taken == code) @ weights
                moved = (rates - rates.mean()) @ (taken == code) * weights
                outcome = self._fixed[0][court[0]] + self._outcome(traits, np.full(len(traits), code))
                totals[:, code] += moved @ outcome, moved.sum()
        means = totals[0] / totals[1]
        effects = [means[1] - means[0]] if self.treatments == 2 else [2.0, 1.0]
        truth = {f"{name} {code} vs 0": one for name in ("UJIVE", "2SLS") for code, one in enumerate(effects, 1)}
        return truth | {f"mean {code}": float(mean) for code, mean in enumerate(means)}

    def draw(self, rng: np.random.Generator) -> Draw:
        fit = fit_judges(
            self.sample(rng),
            outcome="y",
            treatment="t",
            judge="judge",
            absorb=[("court", "date")] if self.dates > 1 else "court",
            covariates=["x"] if self.adjusted else None,
            weights="w" if self.adjusted else None,
            cluster=self.cluster,
        )
        tests = {"balance": fit.balance("baseline"), "monotonicity": fit.test_monotonicity()}
        draw = measure(stack(fit.effect(), fit.two_stage(), fit.mean()), self.truth)
        return draw | {name: rejection(test) for name, test in tests.items()}


STUDIES = {
    "100 judges, 20 cases each": Courts(100, 20),
    "40 judges, 100 cases each": Courts(40, 100),
    "8 judges, 1,000 dates": Courts(8, 400, per_court=8, dates=1000),
    "100 judges, 600 court-dates": Courts(100, 30, dates=30),
    "100 judges, covariate and weights": Courts(100, 30, adjusted=True),
    "60 judges, batches of 4": Courts(60, 60, batch=4, cluster="batch"),
    "20 judges, 15 clusters of dates": Courts(20, 100, dates=15, cluster="date"),
    "40 judges, clustered by judge": Courts(40, 50, cluster="judge"),
    "three treatments, 60 judges": Courts(60, 60, treatments=3),
    "three treatments, covariate, weights and batches of 3": Courts(
        60, 90, treatments=3, batch=3, cluster="batch", adjusted=True
    ),
}


def judges() -> Experiment:
    tests = dict.fromkeys(("balance", "monotonicity"), np.nan)
    return Experiment(
        "judges",
        "Cases go at random to the judges of a court. With two treatments the effect differs between cases, and with "
        "three it is constant. `rejection` is how often a 5% test rejects a true hypothesis.",
        1000,
        [Scenario({"study": name}, courts.truth | tests, courts.draw) for name, courts in STUDIES.items()],
    )
