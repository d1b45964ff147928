"""Every two features run together, to one answer in any units, or are refused with a message."""

import re

import pytest

from support import pairs
from support.inputs import kinds
from support.manufactured import solve
from support.marks import long_except
from support.similarity import assert_same_answer


def test_a_pair_that_is_refused_is_told_the_key_and_the_cause():
    cases, refused = pairs.covering()
    assert {"flow.beavers_joseph", "boundary.1.T.inflow", "time.max_step"} < set().union(*cases)
    assert set().union(*cases) == pairs.features().keys()
    for message in refused.values():
        assert re.fullmatch(r"pairs\.toml: [\w.]+: .{20,}", message)


def _share(number):
    return pairs.covering()[0][number :: pairs.CASES]


def _assert_sound(found, names):
    assert not {"balance", "stability"} & set(kinds(found)), (names, found["warnings"])
    # `assert_same_answer` tightens IMEX's Krylov solves, of which a direct solver has none.
    unused = [warning["message"] for warning in found["warnings"] if warning["kind"] == "options"]
    if "imex" in names and "iterative" not in names:
        unused = [message for message in unused if not re.search("-ksp_(rtol|max_it) ", message)]
    assert not unused, names
    assert 0 < found["velocity"]["max"] < 100
    assert -2 < found["scalars"]["T"]["min"] <= found["scalars"]["T"]["max"] < 4


@pytest.mark.parametrize("number", long_except(range(pairs.CASES), 3))
def test_features_run_together_in_any_units(number):
    """Nearly all the time goes on compiling, so the run in the case's own units serves twice."""

    def kept(case):
        results.append(solve(case))
        return results[-1]

    for names in _share(number):
        results = []
        assert_same_answer(pairs.case_with(names), number, kept)
        _assert_sound(results[0].summary, names)
