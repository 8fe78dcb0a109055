"""Designs that list their types outright. In each, the first instrument value is the one without encouragement."""

from collections.abc import Mapping, Sequence
from itertools import combinations

from glate_nb.design import Design
from glate_nb.design.rules import Principle
from glate_nb.design.table import check_type_count, distinct_levels
from glate_nb.designs.doses import Ordered
from glate_nb.errors import DesignError, listing
from glate_nb.labels import Level, plain


def binary(
    treatments: Sequence[Level] = (0, 1),
    instrument: Sequence[Level] = (0, 1),
    *,
    always_takers: bool = True,
    never_takers: bool = True,
) -> Design:
    """The LATE model: two treatments, two instrument values, and no defiers.

    The types are `never`, `complier` and `always`. The compliers' effect is identified, and without covariates it is
    what 2SLS estimates.

    Args:
        treatments: The untreated level, and then the treated one.
        instrument: The instrument's two values, first the one that does not encourage.
        always_takers: `False` if no one can take the treatment without encouragement.
        never_takers: `False` if everyone who is encouraged takes it.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.designs.binary(always_takers=False).table()
               type Z = 0 Z = 1
        0     never     0     0
        1  complier     0     1
    """
    untreated, treated = _pair(treatments, "treatments")
    types = {"never": [untreated, untreated]} if never_takers else {}
    types["complier"] = [untreated, treated]
    if always_takers:
        types["always"] = [treated, treated]
    absent = ["defiers", *["always-takers"] * (not always_takers), *["never-takers"] * (not never_takers)]
    design = Design(_pair(instrument, "instrument"), types, treatments=treatments)
    return _because(design, f"There are no {' or '.join(absent)}.")


def away_from(base: Level, others: Sequence[Level], instrument: Sequence[Level] = (0, 1)) -> Design:
    """The instrument moves people out of one treatment, and into any of the others.

    This is Xie's (2020) main example. The types are `never`, who stay in `base`, and `always_<t>` and `to_<t>` for each
    other treatment. The effect of leaving `base` is identified for all the switchers together. For one type of switcher
    it has only bounds.

    Args:
        base: The treatment that people leave.
        others: The treatments that they may move to.
        instrument: The instrument's two values, first the one that does not encourage.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.designs.away_from("none", ["some", "four_year"]).table()
                       type      Z = 0      Z = 1
        0             never       none       none
        1       always_some       some       some
        2  always_four_year  four_year  four_year
        3           to_some       none       some
        4      to_four_year       none  four_year
    """
    base, *others = _with_others(base, others)
    types = {"never": [base, base]}
    types |= {f"always_{level}": [level, level] for level in others}
    types |= {f"to_{level}": [base, level] for level in others}
    return _because(Design(_pair(instrument, "instrument"), types), f"Whoever moves leaves `{base}`.")


def toward(target: Level, others: Sequence[Level], instrument: Sequence[Level] = (0, 1)) -> Design:
    """The instrument moves people into one treatment, from any of the others.

    An offer of a place in Head Start is an example: it draws children from home and from other preschools. The types
    are `always_<t>` and `from_<t>`. The effect of `target`, against what each would otherwise take, is identified for
    all the switchers together.

    Args:
        target: The treatment that the instrument encourages.
        others: The treatments that people may come from.
        instrument: The instrument's two values, first the one that does not encourage.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.designs.toward("head_start", ["home", "preschool"]).table()
                        type       Z = 0       Z = 1
        0        always_home        home        home
        1   always_preschool   preschool   preschool
        2  always_head_start  head_start  head_start
        3          from_home        home  head_start
        4     from_preschool   preschool  head_start
    """
    target, *others = _with_others(target, others)
    types = {f"always_{level}": [level, level] for level in [*others, target]}
    types |= {f"from_{level}": [level, target] for level in others}
    return _because(Design(_pair(instrument, "instrument"), types), f"Whoever moves joins `{target}`.")


def between(leave: Sequence[Level], join: Sequence[Level], instrument: Sequence[Level] = (0, 1)) -> Design:
    """The instrument moves people from one set of treatments into another.

    The types are `always_<t>` and `<t>_to_<u>`. Each treatment's mean among its own switchers is identified, and so is
    the effect on all who move, `fit.effect(into=join)`.

    Args:
        leave: The treatments that people may leave.
        join: The treatments that they may move to.
        instrument: The instrument's two values, first the one that does not encourage.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.designs.between(["car", "taxi"], ["bus", "train"]).switchers()
        ('car_to_bus', 'car_to_train', 'taxi_to_bus', 'taxi_to_train')
    """
    leave, join = distinct_levels(leave, "leave", least=1), distinct_levels(join, "join", least=1)
    levels = distinct_levels([*leave, *join], "treatments")
    types = {f"always_{level}": [level, level] for level in levels}
    types |= {f"{old}_to_{new}": [old, new] for old in leave for new in join}
    rule = f"Whoever moves leaves one of {listing(leave)} for one of {listing(join)}."
    return _because(Design(_pair(instrument, "instrument"), types), rule)


def assigned(base: Level, offers: Mapping[Level, Level], control: Level) -> Design:
    """A trial in which each arm offers a treatment that is closed to the other arms.

    Whoever has no offer, or declines it, takes `base`. The types are `never`, and `accepts_<arms>` for each set of
    offers that someone might accept. Each offer's effect against `base` is identified among those who would accept it.

    Args:
        base: The treatment that is open to everyone.
        offers: Maps each arm to the treatment that it offers.
        control: The arm with no offer.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.designs.assigned("none", {"a": "tutoring", "b": "grant"}, control="control").table()
                      type Z = control     Z = a  Z = b
        0            never        none      none   none
        1        accepts_a        none  tutoring   none
        2        accepts_b        none      none  grant
        3  accepts_a_and_b        none  tutoring  grant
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
    """No instrument: the treatment is as good as random given the covariates.

    This is the model of Cattaneo (2010). The treatment is its own instrument, so there is one type, `everyone`, and
    every effect is identified. `gl.fit` uses this design when it is given no instrument.

    Args:
        treatments: The treatment's levels.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.designs.unconfounded(["low", "high"]).table()
               type Z = low Z = high
        0  everyone     low     high
    """
    assumption = "The treatment is as good as randomly assigned given the covariates, so it is its own instrument."
    design = Design(treatments, {"everyone": treatments}, treatments=treatments, assumptions=[assumption])
    return _because(design, assumption)


def ladder(treatments: Sequence[Level], instrument: Sequence[Level], *, boundary: bool = True) -> Design:
    """An ordered treatment, in which compliers climb one level with each instrument value.

    This is Nekipelov's (2007) assumption 1. The types are `always_<t>`, `complier`, and `capped_from_<t>`, who reach
    the top early and stay there. It assumes more than `ordered` does, and so identifies the compliers' effect between
    any two of their levels.

    Args:
        treatments: The levels, from lowest to highest. There must be at least as many as instrument values.
        instrument: The instrument's values, from least to most encouraging.
        boundary: Whether every complier ends on the top level (his assumption 1.6). It matters only with more
            treatments than instrument values. With `False` the compliers are named `complier_from_<t>`, and some of
            their outcomes have only bounds.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.designs.ladder(["low", "middle", "high"], [0, 1, 2]).table()
                         type   Z = 0   Z = 1   Z = 2
        0          always_low     low     low     low
        1       always_middle  middle  middle  middle
        2         always_high    high    high    high
        3            complier     low  middle    high
        4  capped_from_middle  middle    high    high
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
    """A dose, such as years of schooling, that a higher instrument value never lowers.

    People may climb any number of levels (Nekipelov 2007, appendix A.2). The types are `always_<t>`, and paths such as
    `low_to_high`. With more than two levels, ask for the effect per unit with `fit.causal_response()`. That
    lists no types, so the dose may have up to 100 levels. Questions about types need there to be at most 5,000.

    Args:
        treatments: The levels, from lowest to highest.
        instrument: The instrument's values, from least to most encouraging.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.designs.ordered(["low", "middle", "high"]).switchers()
        ('low_to_middle', 'low_to_high', 'middle_to_high')
    """
    return Ordered(treatments, instrument)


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
