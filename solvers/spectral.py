"""The preconditioner of the spectral elements, which needs no matrix of theirs."""

from typing import Any

from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.helmholtz import Way
from halocline.solvers.diagonalisation import FastHelmholtz, FastStokes
from halocline.solvers.low_order import LowOrderHelmholtz, LowOrderStokes
from halocline.solvers.plugin import Plugin
from halocline.solvers.projection import JacobiHelmholtz, Projection


class SpectralBlock(Plugin):
    """For one scalar or the flow, in the way that suits its Helmholtz operator."""

    @override
    def build(self) -> None:
        self._way: Way | None = None
        self._fixed = self.split.unknowns[0].boundary_entries()

    def _inverse_by(self, way: Way) -> Any:
        unknowns = self.split.unknowns
        if way is Way.DIAGONALISED:
            return (FastHelmholtz, FastStokes)[len(unknowns) - 1](*unknowns)
        kinds: Any = (LowOrderHelmholtz, LowOrderStokes)
        if way is Way.BY_MASS:
            kinds = JacobiHelmholtz, Projection
        return kinds[len(unknowns) - 1](*unknowns, self)

    @override
    def update(self) -> None:
        first = self.split.unknowns[0]
        assert first.helmholtz
        if (way := first.helmholtz.inversion().way) is not self._way:
            self._way, self._inverse = way, self._inverse_by(way)
        self._inverse.update()
        self._fixed_scale = first.fixed_row_scale

    @override
    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        load, found = residual.array_r, out.array_w
        self._inverse.solve(load, found)
        found[self._fixed] = load[self._fixed] / self._fixed_scale

    @override
    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self._is_built and viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"{str(self._inverse.__doc__).splitlines()[0]}\n")
        super().view(pc, viewer)
