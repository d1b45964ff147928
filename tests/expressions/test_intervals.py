"""Bounds over ranges, and the events in time that they find."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halocline.expressions.curves import Curve
from halocline.expressions.events import TimeEvents
from halocline.expressions.intervals import bounds
from halocline.expressions.parsing import parse, with_tables
from halocline.expressions.pointwise import evaluate

KNOTS, VALUES = np.array([0.0, 1, 2.5, 3]), np.array([1.0, -2, 4, 1])
TABLES = {kind: Curve(kind, KNOTS, VALUES, kind) for kind in ("hold", "extend", "repeat")}
UNARY = [*TABLES, *["sin", "cos", "tan", "atan", "cosh", "tanh", "erf", "abs", "sign"], "-"]
BINARY = ["({}) + ({})", "({}) - ({})", "({})*({})", "({})/({})", "({}) < ({})", "min({}, {})"]
BINARY += ["if({}, {}, t)", "atan2({}, {})", "({})^2*({})^3", "exp(-({})^2)*sqrt(abs({}))"]

texts = st.recursive(
    st.sampled_from(["t", "t", "0.7", "3"]),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=5,
)


# Compiled kernels make the processor flush subnormal numbers.
@given(texts, *(st.floats(low, 8, allow_subnormal=False) for low in (-8, 0)))
def test_bounds_hold_every_value(text, start, width):
    tree, times = parse(with_tables(text, TABLES)), np.linspace(start, start + width, 201)
    low, high = bounds(tree, {}, {"t": (times[:1], times[-1:])})
    with np.errstate(all="ignore"):
        values = np.broadcast_to(evaluate(tree, {"t": times}), times.shape)
    values = values[np.isfinite(values) & (abs(values) < 1e9)]
    slack = 1e-9 * (1 + abs(values))
    assert not ((values < low - slack) | (values > high + slack)).any()


@pytest.mark.parametrize(
    ("text", "times", "switches"),
    [
        ("x*(t > a)", [2], [2]),
        ("if(abs(t - 3) < 1e-6, 1, 0)", [3 - 1e-6, 3, 3 + 1e-6], [3 - 1e-6, 3 + 1e-6]),
        ("sign(sin(t))", [math.pi, 2 * math.pi], [math.pi, 2 * math.pi]),
        ("min(t/a, 1)", [2], []),
        ("hold(t/2 - 0.25)", [0.5, 2.5, 5.5, 6.5], []),
        ("repeat(t)", [1, 2.5, 3, 4, 5.5, 6], []),
        ("x < t", [], []),
    ],
)
def test_the_events_of_an_expression(text, times, switches):
    events = TimeEvents([parse(with_tables(text, TABLES))], {"a": 2}, 6.8)
    assert events.times.tolist() == pytest.approx(times, rel=1e-12)
    assert events.switches.tolist() == pytest.approx(switches, rel=1e-12)


def test_samples_show_a_brief_pulse_and_a_wave_of_many_periods():
    for text in ("exp(-((t - 1234.5)/0.01)^2)", "sin(2*pi*t)"):
        tree = parse(text)
        times = np.array(TimeEvents([tree], {}, 8192).sample_times())
        assert evaluate(tree, {"t": times, "pi": math.pi}).max() > 0.2
