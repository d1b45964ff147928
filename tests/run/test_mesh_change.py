from dataclasses import replace

import pytest

from halocline import Stopped
from halocline.methods.transient import TimeStepping
from halocline.planning.plan import Plan
from halocline.run import state
from support.cavity import TRANSIENT, cavity, nusselt
from support.commands import frames, history, summary
from support.manufactured import solve

FINE = TRANSIENT | {"mesh.cells": 12}


class RefinedEarly(TimeStepping):
    def advance(self):
        step = super().advance()
        if self.state.steps != 3:
            return step
        return replace(step, next_domain=Plan.of(cavity(FINE), self.problem.comm).build_domain())


@pytest.mark.long
def test_a_run_changes_its_mesh_and_resumes_on_the_new_one(monkeypatch):
    coarse, fine = (solve(cavity(overrides)).summary for overrides in (TRANSIENT, FINE))
    monkeypatch.setattr(state, "method_for", lambda _: RefinedEarly)
    while len(history("out")) < 5:
        with pytest.raises(Stopped):
            solve(cavity(TRANSIENT), output="out", resume=True, wall_seconds=0)
    assert summary("out")["unknowns"] == fine["unknowns"]

    mixed = solve(cavity(TRANSIENT), output="out", resume=True).summary
    assert abs(nusselt(mixed) - nusselt(fine)) < abs(nusselt(coarse) - nusselt(fine)) / 3
    assert frames("out") == pytest.approx([0.005 * step for step in range(21)])
