"""Xie (2023), appendix B and table 1."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.integrate import quad

from glate_nb.arrays import Floats
from glate_nb.design import Design
from glate_nb.learners import LocalLinear
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure_robust
from glate_nb.simulation.world import World, column, two_sided

TERM = "beta(t1,1)"
#: Power is against the true value plus this.
ALTERNATIVE = 3.0
DESIGN = Design(
    [0, 1],
    {"s1": ["t1", "t1"], "s2": ["t2", "t2"], "s3": ["t3", "t3"], "s4": ["t1", "t3"], "s5": ["t2", "t3"]},
    treatments=["t1", "t2", "t3"],
)
_GRID = list(product((2, 5), (0.7, 0.8, 0.9), (1, 2, 3), (250, 500, 1000)))
# The paper's grid is too weak to show power, so these add nearly the largest share that its design allows.
_STRONG = [(5, 0.8, 8, 1000), (5, 0.8, 12, 2000)]

# Per mille, in the order of the grid: coverage at 90%, 95% and 99% for each sample size.
_TABLE_1 = """
896 949 992 889 947 989 890 944 995    915 959 992 893 942 985 892 950 989    907 954 988 892 940 986 883 937 984
912 947 991 894 950 986 899 949 995    917 960 992 893 948 987 889 951 989    916 961 990 881 937 995 869 938 987
911 947 996 891 948 987 903 948 994    908 956 993 896 946 985 885 950 991    910 961 993 882 929 994 877 937 985
916 963 994 906 950 987 906 957 993    913 960 992 901 952 991 887 949 993    911 964 993 891 946 994 873 935 988
918 963 994 905 946 988 908 955 994    910 958 993 897 944 990 886 950 993    920 969 991 892 945 987 878 936 991
910 960 995 912 951 991 906 953 995    908 953 993 901 943 991 884 951 993    916 962 990 889 944 987 874 939 991
"""
PRINTED = pd.DataFrame(_GRID, columns=["folds", "bandwidth", "c", "n"])
PRINTED[["printed_90", "printed_95", "printed_99"]] = np.array(_TABLE_1.split(), float).reshape(-1, 3) / 1000


def world(c: float, n: int) -> World:
    def shares(x: Floats) -> Floats:
        first = [0.2 + x[0] / 10, 0.2 + x[1] / 10, 0.2 + x[0] * x[1] / 10, c * np.abs(x[0] + x[1]) / np.sqrt(n)]
        return np.array([*first, 1 - sum(first)])

    return World(
        DESIGN,
        propensity=lambda x: two_sided(x.sum(axis=0) / 3 + 0.5),
        shares=shares,
        location=lambda x: (column(1, 2, 3, 0, 0) + np.array([1, 2, 3]))[..., None] + np.exp(x.sum(axis=0)),
        covariates=lambda u: u - 0.5,
        grid=(80, 80, 20),
        # A sum of independent Poisson variables is Poisson.
        outcome=lambda rng, x, means, types, treatments: rng.poisson(means),
    )


def true_value() -> float:
    """`1 + E[exp(X1 + X2 + X3) · |S|] / E|S|`, where `S = X1 + X2` is triangular. It does not depend on c or n."""

    def tilted(function: Callable[[float], float]) -> float:
        return float(quad(lambda s: function(s) * abs(s) * (1 - abs(s)), -1, 1, points=[0])[0])

    return 1 + float(quad(math.exp, -0.5, 0.5)[0]) * tilted(math.exp) / tilted(lambda s: 1.0)


def weak() -> Experiment:
    truth = {TERM: true_value()}
    scenarios = [
        Scenario({"folds": folds, "bandwidth": width, "c": c, "n": n}, truth, partial(_draw, folds, width, c, n, truth))
        for folds, width, c, n in _GRID + _STRONG
    ]
    description = (
        "Anderson–Rubin sets for the mean of a vanishing group, with local linear fits (Xie 2023, table 1). `coverage` "
        f"is the set's, and `power` is its test's against the true value plus {ALTERNATIVE:g}."
    )
    return Experiment("weak", description, 1_000, scenarios)


def _draw(folds: int, bandwidth: float, c: float, n: int, truth: dict[str, float], rng: np.random.Generator) -> Draw:
    process = world(c, n)
    # The printed table is of the statistic with no small-sample correction.
    fit = process.fit(process.draw(rng, n), learner=LocalLinear(bandwidth), folds=folds, variance="plain")
    mean = fit.mean("t1", "s4")
    draw = measure_robust(mean, truth, ALTERNATIVE)
    for level in (90, 99):
        draw[TERM][f"coverage_{level}"] = float(truth[TERM] in mean.robust_set(level=level / 100))
    return draw
