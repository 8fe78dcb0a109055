"""Questions yet to be asked of a fit, and tables on which some of them fail. Each step of a treatment adds 1."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from tests.remedies.cases import LOTTERY, fit

TREATED = LOTTERY.y[LOTTERY.t == 1]
DECLINED = LOTTERY.query("z > t").y
TAKE_UP = LOTTERY.t[LOTTERY.z == 1].mean()
#: The offer changes nothing: each person appears in both arms.
UNMOVED = pd.concat([LOTTERY.assign(z=0), LOTTERY.assign(z=1)], ignore_index=True)
#: The offer was split in two at random, so the arms 1 and 2 are alike.
SPLIT = LOTTERY.assign(z=LOTTERY.z * (1 + LOTTERY.room % 2))
ALIKE = gl.Design([0, 1, 2], {"never": [0, 0, 0], "complier": [0, 1, 1]})
#: Those who take up the offer take one step or two, by their room.
STEPS = LOTTERY.assign(t=LOTTERY.t * (1 + LOTTERY.room % 2), y=LOTTERY.y + LOTTERY.t * (LOTTERY.room % 2))
AWAY = gl.Design([0, 1], {"never": [0, 0], "to_1": [0, 1], "to_2": [0, 2]})
#: Under `designs.binary()`, the compliers' share is negative.
REVERSED = LOTTERY.assign(z=1 - LOTTERY.z)
BINARY = gl.designs.binary()


def on(data=LOTTERY, **settings):
    """Makes `ask(question, *arguments)`, which gives a call that is yet to be made. The fit is made once."""
    fitted = cache(lambda: fit(data, **settings))

    def ask(question, *arguments, **options):
        if callable(question):
            return lambda: question(fitted(), *arguments, **options)
        return lambda: getattr(fitted(), question)(*arguments, **options)

    return ask


ask = on()


def then(call, follow):
    """A call whose result goes on to `follow`."""
    return lambda: follow(call())


def close(*values):
    """Equals a list of about these numbers."""
    return pytest.approx(list(np.ravel(values)), rel=1e-6, abs=1e-9)
