"""A commented study file to start from."""

import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from glate_nb.display.escape import for_comment, for_toml
from glate_nb.display.tables import format_table
from glate_nb.errors import InputError, listing
from glate_nb.sample import matching
from glate_nb.sample.columns import as_levels, is_numeric
from glate_nb.sample.combinations import names_in, one_or_several, read_levels
from glate_nb.sample.presets import OTHER_PRESETS, fitting_presets
from glate_nb.sample.table import Table

_ROLES = {
    "outcome": "a numeric column",
    "treatment": "a column of levels, or a list of columns",
    "instrument": "a column of levels, or a list of columns; leave it out if the treatment is unconfounded",
    "covariates": 'columns given which the instrument is valid, or a formula such as "age + C(region)"',
    "weights": "sampling weights",
    "frequency": "counts, if each row stands for several people",
    "cluster": "cluster ids, such as the groups that were assigned whole; a list of two clusters two ways",
}
_JUDGE_ROLES = {
    "outcome": _ROLES["outcome"],
    "treatment": "the judge's decision",
    "judge": "who decided each case",
    "absorb": 'the groups within which cases were assigned at random; [["court", "year"]] is their combination',
    "covariates": "other controls",
    "weights": _ROLES["weights"],
    "cluster": "the groups of cases that were assigned together",
}
_QUESTION = """
# How was the instrument assigned? Uncomment the line that is true. If none is, leave them all,
# and list under `covariates` all that it depends on."""
_ASSIGNMENTS = {
    "blocks": ("", "at random within blocks, such as schools or pairs: a column, or a list of columns"),
    "experiment": (True, "at random over the whole sample"),
    "absorb": ([], 'as if at random given fixed effects, such as ["school", "cohort"]'),
    "panel": ([], 'it switches on and stays on, with parallel trends: the unit and time, as in ["county", "year"]'),
}
_OPTIONS = """\
# learner = "auto"    # cells, absorbed, linear, series, local_linear, lasso, forest or boosting
# method = "auto"     # cep, ipw, aipw or dml
# variance = "auto"   # plain or corrected
# seed = 0
"""


def starter(data: Path, destination: Path, roles: Mapping[str, Any], read: Mapping[str, Any]) -> str:
    """The text of a study file at `destination`. `roles` holds those that are known so far."""
    table = Table(data, read)
    columns = [value for role, value in roles.items() if role != "experiment"]
    named = [name for value in columns for name in (value if isinstance(value, list) else [value])]
    frame = table.load(named) if named else None
    lines = ["# A study for glate. Run it with `glate estimate` or `glate report`.", ""]
    lines.append(f"data = {for_toml(Path(os.path.relpath(data, destination.parent)).as_posix())}")
    meanings = _JUDGE_ROLES if "judge" in roles else _ROLES
    for role, meaning in meanings.items():
        value = roles.get(role, [] if role == "covariates" else "")
        lines.append(f"{'' if role in roles else '# '}{role} = {for_toml(value)}    # {meaning}")
    if read:
        lines.append(f"read = {for_toml(dict(read))}")
    if "judge" in roles:
        if unused := [f"--{role}" for role in roles if role not in meanings]:
            raise InputError(f"A judge design takes no {listing(unused)}. Give its courts or dates to `--absorb`.")
        return "\n".join([*lines, "", *_comment(_describe_columns(table)), ""])
    lines.append(_QUESTION)
    for role, (example, meaning) in _ASSIGNMENTS.items():
        lines.append(f"{'' if role in roles else '# '}{role} = {for_toml(roles.get(role, example))}    # {meaning}")
    lines += ["", _OPTIONS]
    if frame is not None and {"treatment", "instrument"} <= roles.keys():
        lines += _comment(_design_advice(frame, *(one_or_several(roles[r], r) for r in ("treatment", "instrument"))))
    elif "treatment" not in roles:
        lines += _comment(
            "Run `glate init` again with --treatment and --instrument for the cross-tab and the designs that fit it."
        )
    return "\n".join([*lines, "", *_comment(_describe_columns(table)), ""])


def _design_advice(frame: pd.DataFrame, treatment: Hashable, instrument: Hashable) -> str:
    complete = frame.dropna(subset=names_in(treatment, instrument))
    coded = [read_levels(complete, role) for role in (treatment, instrument)]
    for column, role in zip(coded, ("treatment", "instrument"), strict=True):
        matching.check_levels(column, role)
    counts = matching.crosstab(*coded)
    text = format_table(matching.labelled_crosstab(counts, treatment, instrument)) + "\n"
    if counts.shape == (2, 2):
        return text + "With two levels of each, the design is the usual LATE model, and you need not state it."
    presets = fitting_presets(counts)
    text += "The design says which response types exist. It is an assumption, so it is yours to choose.\n"
    text += f"{OTHER_PRESETS}\n"
    if presets:
        text += (
            "These presets fit the cross-tab, which ignores covariates. Uncomment one.\n\n"
            + "\n".join(preset.toml() for preset in presets)
            + "\nOr list"
        )
    else:
        text += "No preset fits the cross-tab. List"
    values = len(counts.columns)
    types = "".join(
        f"{for_toml(f'always_{level}')} = {for_toml([level] * values)}\n" for level in counts.index[counts.all(axis=1)]
    )
    return (
        f"{text} what each type takes at each instrument value, and add the types that switch.\n\n"
        f"[design]\ninstrument = {for_toml(counts.columns.tolist())}\n[design.types]\n{types}"
    )


def _describe_columns(table: Table) -> str:
    try:
        frame = table.load_all()
    except InputError as error:
        return f"The columns are {listing(table.names, 1000)}.\n\nSome cannot be read as they stand: {error}"
    rows = []
    for name, column in frame.items():
        present = column.dropna()
        if present.nunique() <= 6:
            values = ", ".join(map(str, as_levels(present, frame.attrs["value_labels"].get(name)).labels))
        elif is_numeric(present):
            values = f"numbers from {float(present.min()):g} to {float(present.max()):g}"
        else:
            values = f"{present.nunique():,} levels"
        rows.append((for_comment(str(name)), int(column.isna().sum()), for_comment(values)[:80]))
    notes = "".join(f"\n{note}" for note in frame.attrs["notes"])
    return f"The file has {len(frame):,} rows.{notes}\n\n" + format_table(
        pd.DataFrame(rows, columns=["column", "missing", "values"])
    )


def _comment(text: str) -> list[str]:
    return [f"# {for_comment(line)}".rstrip() if line else "" for line in text.rstrip().split("\n")]
