"""`%load_ext glate_nb.r`: rpy2's `%R` and `%%R`, passing tables and estimates through `to_r` and `from_r`."""

from typing import Any

import pandas as pd

from glate_nb.display.document import Document
from glate_nb.fit import Fit
from glate_nb.inference import Estimates
from glate_nb.r.interchange import from_r, to_r
from glate_nb.r.probe import unavailable
from glate_nb.r.session import call, start


def load_ipython_extension(shell: Any) -> None:
    """Without R, an R cell says that it did not run, and the rest of the notebook goes on."""
    problem = unavailable()
    if problem:
        notice = Document(f"This R code did not run. {problem}")
        shell.register_magic_function(lambda line, cell=None: notice, "line_cell", "R")
        return
    start()
    from rpy2 import rinterface, robjects

    # The import leaves a warning about Debian's empty site library, which the first R cell would print.
    options = call("options", warn=-1)
    try:
        from rpy2.ipython import rmagic
    finally:
        call("options", options)
    # rpy2 3.6 moved the default converter.
    template = rmagic.default.converter if hasattr(rmagic, "default") else rmagic.converter
    converter = robjects.conversion.Converter("glate_nb", template=template)
    for kind in (pd.DataFrame, Estimates, Fit):
        converter.py2rpy.register(kind, to_r)
    other_lists = converter.rpy2py.dispatch(rinterface.ListSexpVector)
    converter.rpy2py.register(
        rinterface.ListSexpVector,
        lambda value: from_r(value) if "data.frame" in tuple(value.rclass) else other_lists(value),
    )
    shell.register_magics(rmagic.RMagics(shell, converter=converter))
