"""Every key in every spelling, under every formulation."""

import itertools
import random

import pytest
from mpi4py import MPI

from halocline import InputError
from halocline.algebra.block_matrix import BlockMatrix
from halocline.case.schemes import FLOW_FORMULATIONS, TRANSPORT_FORMULATIONS
from halocline.formulations.problem import Problem
from halocline.measure.measurements import Measurements
from halocline.planning.describe import describe_boundaries, describe_defaults, describe_equations
from halocline.planning.plan import Plan
from support import spellings
from support.manufactured import solve
from support.spellings import ALLOWED, SPELLINGS, spelt

FLOWS, TRANSPORTS = (
    [name for name in declared if name not in ("spectral", "stabilised")]
    for declared in (FLOW_FORMULATIONS, TRANSPORT_FORMULATIONS)
)
# A Latin square: each formulation meets each spelling, and each formulation of the other kind.
PAIRINGS = [
    (flow, transport, SPELLINGS[(i + j) % len(SPELLINGS)])
    for (i, flow), (j, transport) in itertools.product(enumerate(FLOWS), enumerate(TRANSPORTS))
]
COVERING = [
    (flow, TRANSPORTS[i - 1], SPELLINGS[i % len(SPELLINGS)]) for i, flow in enumerate(FLOWS)
] + [("spectral", "spectral", "scalar"), ("stabilised", "stabilised", "flow")]


def test_the_keys_are_found():
    keys = spellings.expression_keys()
    assert {"flow.capacity", "boundary.1.T.flux", "region.7.scalars.T.source"} < keys.keys()
    assert {
        "scalars.T.capacity",
        "region.7.scalars.T.cross_diffusivity.U",
        "adapt.tolerance",
    } < keys.keys()
    assert {"mesh.regions.a", "mesh.boundaries.a.where", "output.integrals.a.of"} < keys.keys()
    assert {"output.window", "output.crossings.a.level"} < keys.keys()
    assert not {"title", "mesh.file", "mesh.cells"} & keys.keys()


@pytest.mark.parametrize(("key", "value"), spellings.expression_keys().items())
def test_a_spelling_is_taken_where_it_is_allowed_and_else_refused_by_name(key, value):
    allowed = ALLOWED[spellings.scope_of(key, value)]
    for spelling in allowed:
        assert spellings.with_one_key(key, spelt(value, spelling)).to_toml()
    for spelling in (other for other in SPELLINGS if other not in allowed):
        with pytest.raises(InputError, match=f"{key}: uses"):
            spellings.with_one_key(key, spelt(value, spelling))


def assert_builds(case):
    plan = Plan.of(case, MPI.COMM_WORLD)
    parts = plan.info.parts
    assert [
        *describe_equations(case),
        *describe_boundaries(case, parts),
        *describe_defaults(case, parts),
    ]
    problem = Problem(case, plan.build_domain())
    system = problem.system
    assert system.equations.keys() == set(problem.unknowns.values())
    BlockMatrix(
        system.equations, {unknown: unknown.function for unknown in system.equations}, system.degree
    )
    assert Measurements(problem).nodal.functions.keys() > set(case.spec.scalars)


@pytest.mark.parametrize(
    ("flow", "transport", "spelling"),
    [
        pytest.param(*pairing, marks=[pytest.mark.long] * bool(i % 6))
        for i, pairing in enumerate(PAIRINGS)
    ],
)
def test_the_forms_are_built_with_every_key(flow, transport, spelling):
    def choose(allowed):
        return spelling if spelling in allowed else allowed[-1]

    assert_builds(spellings.with_every_key(flow, transport, choose))


@pytest.mark.parametrize(("flow", "transport"), [pairing[:2] for pairing in COVERING])
def test_the_forms_are_built_with_every_zero(flow, transport):
    assert_builds(spellings.with_every_key(flow, transport, lambda allowed: allowed[0]))


@pytest.mark.parametrize(("flow", "transport", "seed"), COVERING)
def test_the_forms_are_built_with_a_random_mixture(flow, transport, seed):
    draw = random.Random(seed).choice
    assert_builds(
        spellings.with_every_key(flow, transport, lambda allowed: draw([*allowed, None, None]))
    )


@pytest.mark.parametrize("scheme", ["divergence-free", "stabilised"])
@pytest.mark.parametrize("spelling", ["parameter", "flow"])
def test_the_forms_are_built_with_every_key_of_a_fluid(scheme, spelling):
    assert_builds(spellings.with_every_key_of_a_fluid(scheme, spelling))


def test_the_forms_are_built_with_every_key_and_a_closure():
    case = spellings.with_every_key("divergence-free", "upwind", lambda allowed: allowed[-1], True)
    assert_builds(case)


@pytest.mark.long
@pytest.mark.parametrize(("flow", "transport", "spelling"), COVERING)
def test_plug_flow(flow, transport, spelling):
    summary = solve(spellings.plug_flow(flow, transport, spelling)).summary
    expected = {"velocity_x": 2, "velocity_y": 0, "pressure": 5 + 3 * 1.6, "T": 1.4}
    assert summary["probes"]["a"] == pytest.approx(expected, abs=1e-7)
    assert summary["flux"]["T"] == pytest.approx({"1": -2, "2": 10, "3": 0, "4": 0}, abs=1e-7)
    assert summary["warnings"] == []
