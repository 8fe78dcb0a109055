"""Designs that list their types outright. In each, the first instrument value is the one without encouragement."""

from collections.abc import Mapping, Sequence
from itertools import combinations, combinations_with_replacement
from math import comb

from glate_nb.design import Design
from glate_nb.design.rules import Principle
from glate_nb.design.table import check_type_count, distinct_levels
from glate_nb.errors import DesignError, listing
from glate_nb.labels import Level, plain


def binary(
    treatments: Sequence[Level] = (0, 1),
    instrument: Sequence[Level] = (0, 1),
    *,
    always_takers: bool = True,
    never_takers: bool = True,
) -> Design:
    """The LATE model: `never`, `complier` and `always`. Switch a type off for one-sided compliance."""
    untreated, treated = _pair(treatments, "treatments")
    types = {"never": [untreated, untreated]} if never_takers else {}
    types["complier"] = [untreated, treated]
    if always_takers:
        types["always"] = [treated, treated]
    absent = ["defiers", *["always-takers"] * (not always_takers), *["never-takers"] * (not never_takers)]
    design = Design(_pair(instrument, "instrument"), types, treatments=treatments)
    return _because(design, f"There are no {' or '.join(absent)}.")


def away_from(base: Level, others: Sequence[Level], instrument: Sequence[Level] = (0, 1)) -> Design:
    """Switchers leave `base` for one of `others`: `never`, `always_<t>` and `to_<t>` (Xie's main example)."""
    base, *others = _with_others(base, others)
    types = {"never": [base, base]}
    types |= {f"always_{level}": [level, level] for level in others}
    types |= {f"to_{level}": [base, level] for level in others}
    return _because(Design(_pair(instrument, "instrument"), types), f"Whoever moves leaves `{base}`.")


def toward(target: Level, others: Sequence[Level], instrument: Sequence[Level] = (0, 1)) -> Design:
    """Switchers join `target` from one of `others`: `always_<t>` and `from_<t>` (Head Start, Oregon)."""
    target, *others = _with_others(target, others)
    types = {f"always_{level}": [level, level] for level in [*others, target]}
    types |= {f"from_{level}": [level, target] for level in others}
    return _because(Design(_pair(instrument, "instrument"), types), f"Whoever moves joins `{target}`.")


def between(leave: Sequence[Level], join: Sequence[Level], instrument: Sequence[Level] = (0, 1)) -> Design:
    """Switchers move from any treatment in `leave` to any in `join`: `always_<t>` and `<t>_to_<u>`."""
    leave, join = distinct_levels(leave, "leave", least=1), distinct_levels(join, "join", least=1)
    levels = distinct_levels([*leave, *join], "treatments")
    types = {f"always_{level}": [level, level] for level in levels}
    types |= {f"{old}_to_{new}": [old, new] for old in leave for new in join}
    rule = f"Whoever moves leaves one of {listing(leave)} for one of {listing(join)}."
    return _because(Design(_pair(instrument, "instrument"), types), rule)


def assigned(base: Level, offers: Mapping[Level, Level], control: Level) -> Design:
    """Each arm in `offers` opens its treatment to those assigned to it; all others take `base`.

    The types are `never`, and `accepts_<arms>` for each set of offers that someone might accept.
    """
    if not isinstance(offers, Mapping) or not offers:
        raise DesignError("`offers` must map each arm to the treatment it offers, such as {'arm_a': 'tutoring'}.")
    check_type_count(2 ** len(offers))
    types = {}
    for size in range(len(offers) + 1):
        for accepted in combinations(offers, size):
            name = "accepts_" + "_and_".join(str(plain(arm)) for arm in accepted) if accepted else "never"
            types[name] = [base, *(offers[arm] if arm in accepted else base for arm in offers)]
    return _because(Design([control, *offers], types), f"Everyone takes `{base}`, or what their own arm offers.")


def unconfounded(treatments: Sequence[Level]) -> Design:
    """No instrument: the treatment is as good as random given the covariates (Cattaneo 2010)."""
    assumption = "The treatment is as good as randomly assigned given the covariates, so it is its own instrument."
    design = Design(treatments, {"everyone": treatments}, treatments=treatments, assumptions=[assumption])
    return _because(design, assumption)


def ladder(treatments: Sequence[Level], instrument: Sequence[Level], *, boundary: bool = True) -> Design:
    """Ordered compliers climb one treatment with each instrument value (Nekipelov 2007, assumption 1).

    The types are `always_<t>`, `complier`, and `capped_from_<t>`, who reach the top early and stay there.
    With more treatments than instrument values, `boundary=False` admits the compliers who end below the
    top, and each group is then named `complier_from_<t>`.
    """
    levels, values = distinct_levels(treatments, "treatments"), distinct_levels(instrument, "instrument")
    spare = len(levels) - len(values)
    if spare < 0:
        raise DesignError(
            f"A ladder needs at least as many treatments as instrument values, but has {len(levels)} and "
            f"{len(values)}. Use `ordered`, or merge instrument values."
        )
    types = {f"always_{level}": [level] * len(values) for level in levels}
    for start in range(spare if boundary else 0, len(levels) - 1):
        name = f"{'complier' if start <= spare else 'capped'}_from_{levels[start]}"
        if start == spare and (boundary or not spare):
            name = "complier"
        types[name] = [levels[min(start + step, len(levels) - 1)] for step in range(len(values))]
    assumptions = [
        "Whoever moves climbs one treatment with each instrument value until the top "
        "(Nekipelov 2007, assumptions 1.4 and 1.5)."
    ]
    if spare and boundary:
        assumptions.append(
            f"No complier ends below `{levels[-1]}`. This is Nekipelov's boundary assumption 1.6, which his "
            "formulas for compliers' outcomes need here. `boundary=False` drops it."
        )
    elif spare:
        assumptions.append(
            "Nekipelov's boundary assumption 1.6 is not made, so some outcomes of compliers are only bounded."
        )
    return _because(Design(values, types, treatments=levels, assumptions=assumptions), " ".join(assumptions))


def ordered(treatments: Sequence[Level], instrument: Sequence[Level] = (0, 1)) -> Design:
    """Every weakly increasing type: `always_<t>`, and paths such as `low_to_high`."""
    levels, values = distinct_levels(treatments, "treatments"), distinct_levels(instrument, "instrument")
    check_type_count(comb(len(levels) + len(values) - 1, len(values)))
    types = {
        f"always_{path[0]}" if len(set(path)) == 1 else "_to_".join(map(str, path)): path
        for path in combinations_with_replacement(levels, len(values))
    }
    assumption = "A higher instrument value never lowers the treatment (Nekipelov 2007, appendix A.2)."
    return _because(Design(values, types, treatments=levels, assumptions=[assumption]), assumption)


def _because(design: Design, rule: str) -> Design:
    design.reasons = Principle(rule)
    return design


def _pair(values: Sequence[Level], name: str) -> tuple[Level, ...]:
    levels = distinct_levels(values, name)
    if len(levels) != 2:
        raise DesignError(
            f"This preset needs two levels in `{name}`, not {len(levels)}. List the types with `gl.Design`."
        )
    return levels


def _with_others(first: Level, others: Sequence[Level]) -> tuple[Level, ...]:
    return distinct_levels([first, *distinct_levels(others, "others", least=1)], "treatments")
