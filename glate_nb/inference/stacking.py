"""`gl.stack`: several results as one."""

from collections.abc import Iterable
from typing import Any, overload

from glate_nb.errors import InputError
from glate_nb.inference.estimates import Estimates, on_one_sampling


class Stackable:
    """A result that `stack` puts in a table of its own, having no influence function to join."""

    @staticmethod
    def stacked(items: list[Any]) -> Any:
        raise NotImplementedError


@overload
def stack(*estimates: Estimates | Iterable[Estimates]) -> Estimates: ...
@overload
def stack(*estimates: Any) -> Any: ...
def stack(*estimates: Any) -> Any:
    """Join estimates, so that they can be tested and combined together.

    They must come from the same rows, or from one fit by way of `by` and `with_outcome`. Terms from different subgroups
    or outcomes say which in their names.

    Args:
        *estimates: `Estimates` or `Bounds`, one by one or as a list.

    Returns:
        `Estimates` with their joint covariance. With any `Bounds` among them it is a table of bounds, whose rows may
        come from unrelated fits.

    Examples:
        >>> import glate_nb as gl
        >>> fit = gl.load_study("card").fit()
        >>> both = gl.stack(fit.itt(), fit.with_outcome("exper").itt())
        >>> both.names
        ('itt(nearc4=1 vs 0) [lwage]', 'itt(nearc4=1 vs 0) [exper]')
        >>> both.wald().df
        2
    """
    listed = ([item] if isinstance(item, Estimates) or not isinstance(item, Iterable) else item for item in estimates)
    flat = [one for items in listed for one in items]
    for item in flat:
        if isinstance(item, Stackable):
            return item.stacked(flat)
    if not flat or not all(isinstance(item, Estimates) for item in flat):
        raise InputError("`stack` needs one or more `Estimates` or `Bounds`, such as `fit.mean(...)` returns.")
    flat = on_one_sampling(flat)
    return Estimates(tuple(term for item in flat for term in item.terms), flat[0].sampling, flat[0].outcome)
