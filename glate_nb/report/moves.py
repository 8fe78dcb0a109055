"""The shares who move between each pair of treatments, and their figure."""

from collections import defaultdict

import pandas as pd
from matplotlib.axes import Axes

from glate_nb.display.flows import flows
from glate_nb.errors import LimitError, NotIdentifiedError
from glate_nb.fit import Fit
from glate_nb.paper.wording import Wording

_MOST_FLOWS = 16


def moves(fit: Fit, words: Wording, arm: int) -> pd.DataFrame:
    """From the first instrument value to the one at position `arm`. A share that is not identified has its bounds."""
    groups = defaultdict(list)
    for name, path in fit.design.types.items():
        groups[path[0], path[arm]].append(name)
    if len(groups) > _MOST_FLOWS:
        raise LimitError(f"The design allows {len(groups)} moves between two arms, too many to draw.")
    rows = []
    for (source, target), types in groups.items():
        try:
            lower = upper = float(fit.share(types))
        except NotIdentifiedError:
            found = fit.share_bounds(types)
            lower, upper = found.lower, found.upper
        rows.append((words.heading(source), words.heading(target), lower, upper))
    before, after = (words.arm(fit.design.instrument[z]) for z in (0, arm))
    return pd.DataFrame(rows, columns=["source", "target", "lower", "upper"]).assign(before=before, after=after)


def plot_moves(table: pd.DataFrame, words: Wording) -> Axes:
    return flows(table, [words.heading(level) for level in words.design.treatments])
