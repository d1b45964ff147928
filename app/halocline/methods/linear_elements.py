"""A stabilised problem again with linear elements, which cost a tenth as much to solve."""

from halocline.methods.accuracy.enriched import EnrichedProblem
from halocline.methods.solver import Solver


def is_worth_coarsening(solver: Solver) -> bool:
    """Tell whether a problem is stabilised, of a higher degree, and solved iteratively."""
    flow, ksp = solver.problem.flow, solver.nonlinear.linear.ksp
    return flow.has_node_blocks and flow.degree > 0 and ksp.getType() != "preonly"


class LinearElements(EnrichedProblem):
    """A problem's copy at degree 0, with a solver of the same options."""

    def __init__(self, solver: Solver) -> None:
        super().__init__(solver.problem, solver, 0)
        solver.nonlinear.linear.operator.derive()
        solver.problem.model.forms.compile_ahead()
        self.own_solver = Solver(self.problem)
        solver.nonlinear.on_release.append(self.own_solver.nonlinear.release)

    @classmethod
    def of(cls, solver: Solver) -> "LinearElements":
        """Return the one copy that a solver has, with the present parameters and scales."""
        solver.helper = found = solver.helper or cls(solver)
        found.follow_original()
        return found
