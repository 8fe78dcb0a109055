"""`python -m tests.effects.recorded` rewrites `fixest.csv`. It needs `Rscript` on the path, with fixest."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from glate_nb.simulation.studies.fixed_effects import crossed, respond, staggered
from glate_nb.simulation.studies.trials import TWO

PATH = Path(__file__).with_name("fixest.csv")


def tables():
    rng = np.random.default_rng(0)
    layouts = crossed(rng, 4_000, a=500, b=12, c=4), staggered(rng, 40, 7, 3, growth=0.3)
    return [respond(rows, TWO, rng, slope=1) for rows in layouts]


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        files = [f"{folder}/{name}.csv" for name in ("crossed", "panel")]
        for table, file in zip(tables(), files, strict=True):
            table.to_csv(file, index=False)
        PATH.write_bytes(subprocess.check_output(["Rscript", PATH.with_suffix(".R"), *files]))
