"""A new error fails here until a test follows its remedy, or `NOT_FOLLOWED` says why none can."""

from itertools import groupby

import pytest

from tests.remedies.refusals import errors_in_the_source, words_in_the_tests

TESTED = set(words_in_the_tests())
BY_FOLDER = {
    folder: list(errors)
    for folder, errors in groupby(errors_in_the_source(), lambda error: error[0].partition(":")[0].partition("/")[0])
}


@pytest.mark.parametrize("folder", BY_FOLDER)
def test_each_error_has_a_test_of_its_remedy(folder):
    untested = [place for place, words in BY_FOLDER[folder] if not any(t in part for t in TESTED for part in words)]
    assert not untested, "\n".join(untested)
