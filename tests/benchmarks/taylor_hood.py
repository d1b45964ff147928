"""The peer for `heated-cube`: what a Firedrake user would write. `taylor_hood.py CELLS SOLVER`.

Taylor-Hood with a quadratic temperature, on the same graded mesh, by Newton with continuation.
"""

import json
import sys

import firedrake as fd
import numpy as np
from firedrake import div, dot, dx, grad, inner

AMG = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_type": "richardson",
}
SOLVERS = {
    "mumps": {
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 100,
        "mat_mumps_icntl_24": 1,
    },
    "fieldsplit": {
        "mat_type": "aij",
        "ksp_type": "fgmres",
        "ksp_rtol": 1e-4,
        "ksp_gmres_restart": 200,
        "ksp_max_it": 1000,
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "multiplicative",
        "pc_fieldsplit_0_fields": "2",
        "pc_fieldsplit_1_fields": "0,1",
        "fieldsplit_0": AMG,
        "fieldsplit_1": {
            "ksp_type": "preonly",
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "schur",
            "pc_fieldsplit_schur_fact_type": "upper",
            "fieldsplit_0": AMG,
            "fieldsplit_1": {
                "ksp_type": "preonly",
                "pc_type": "python",
                "pc_python_type": "__main__.PressureMass",
                "aux_pc_type": "sor",
            },
        },
    },
}
PRANDTL = 0.71


class PressureMass(fd.AuxiliaryOperatorPC):
    def form(self, pc, test, trial):
        return -inner(trial, test) / PRANDTL * dx, None


def main(cells, solver_name):
    s = np.linspace(0, 1, cells + 1)
    mesh = fd.TensorBoxMesh(*[s - 0.6 * np.sin(2 * np.pi * s) / (2 * np.pi)] * 3)
    space = (
        fd.VectorFunctionSpace(mesh, "CG", 2)
        * fd.FunctionSpace(mesh, "CG", 1)
        * fd.FunctionSpace(mesh, "CG", 2)
    )
    state, rayleigh = fd.Function(space), fd.Constant(0)
    (u, p, T), (v, q, w) = fd.split(state), fd.TestFunctions(space)

    def heat(test):
        return (dot(grad(T), grad(test)) + dot(u, grad(T)) * test) * dx

    momentum = (
        PRANDTL * inner(grad(u), grad(v)) + dot(dot(grad(u), u), v) - rayleigh * PRANDTL * T * v[2]
    )
    residual = (momentum - p * div(v) - q * div(u)) * dx + heat(w)
    walls = [
        fd.DirichletBC(space.sub(0), 0, "on_boundary"),
        fd.DirichletBC(space.sub(2), 0.5, 1),
        fd.DirichletBC(space.sub(2), -0.5, 2),
    ]
    parameters = {"snes_linesearch_type": "basic", "snes_rtol": 1e-2, **SOLVERS[solver_name]}
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(residual, state, walls), solver_parameters=parameters
    )
    for value in (1e3, 1e4, 1e5):
        rayleigh.assign(value)
        solver.snes.setTolerances(rtol=1e-6 if value == 1e5 else 1e-2)
        solver.solve()
    on_hot_wall = fd.Function(space.sub(2).collapse())
    fd.DirichletBC(on_hot_wall.function_space(), 1, 1).apply(on_hot_wall)
    result = {"unknowns": space.dim(), "nusselt": fd.assemble(heat(on_hot_wall))}
    result["iterations"] = solver.snes.getLinearSolveIterations() / solver.snes.getIterationNumber()
    if mesh.comm.rank == 0:
        print("RESULT", json.dumps(result))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
