import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halocline.expressions.parameters import evaluate
from halocline.expressions.parsing import ARITY, ExpressionError, parse
from halocline.expressions.pointwise import sample


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3", 7),
        ("2^3^2", 512),
        ("2**3", 8),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1d-3", 1e-3),
        ("\u22122 \u00d7 .5", -1),
        ("if(a > 1, 10, 20) + (a <= 1)", 10),
        ("max(a, 3) + min(a, 3) + pow(a, 2)", 9),
        ("lambda * cos(pi)", -5),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text), {"a": 2.0, "lambda": 5.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,71", "decimal comma"),
        ("2 x", "operator"),
        ("(1 + 2", r"'\)'"),
        ("sine(x)", "Did you mean 'sin'"),
        ("max(1)", "takes 2"),
        ("grad(T)", "vector"),
        ("", "ends"),
        ("1e999", "too large"),
        ("x^5000", "exponent"),
        ("(" * 100 + "1" + ")" * 100, "nested"),
        ("-" * 100 + "1", "nested"),
        ("+".join("1" * 200), "chains"),
        ("1" * 20_000, "longer"),
        ("__import__('os')", "found '_'"),
        ("x.real", r"found '\.'"),
        ("[1][0]", r"found '\['"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        parse(text)


def test_an_exponent_tower_is_refused_at_once():
    with pytest.raises(ExpressionError, match="too large"):
        evaluate(parse("9^9^9^9^9"), {})


def _combine(children):
    def binary(parts):
        (left, a), symbol, (right, b) = parts
        return f"({left} {symbol} {right})", {"+": a + b, "-": a - b, "*": a * b}[symbol]

    sine = children.map(lambda child: (f"sin({child[0]})", math.sin(child[1])))
    return st.tuples(children, st.sampled_from("+-*"), children).map(binary) | sine


# Compiled kernels switch subnormal numbers off for the whole process.
_LEAVES = st.floats(0, 10, allow_subnormal=False).map(
    lambda value: (repr(abs(value)), value)
) | st.just(("x", 0.25))


@given(st.recursive(_LEAVES, _combine, max_leaves=12))
def test_both_evaluators_agree_with_arithmetic(pair):
    text, value = pair
    assert evaluate(parse(text), {"x": 0.25}) == pytest.approx(value)
    assert sample(text, np.array([[0.25, 0.0]]), {})[0] == pytest.approx(value, abs=1e-6)


@given(
    st.lists(st.sampled_from([*"0129.eEd+-*/^(),<> '_[", "**", "pi", *ARITY])).map("".join)
    | st.text()
)
def test_any_text_gives_a_finite_number_or_a_cause(text):
    try:
        value = evaluate(parse(text), {})
    except (ExpressionError, KeyError) as error:
        assert str(error)
    else:
        assert math.isfinite(value)
