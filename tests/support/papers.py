"""Figures from the five papers' tables, by cells per side."""

# Colmenares, Gatica and Oyarzua, Table 5.
BOUSSINESQ_CUBE_COLUMNS = ("unknowns", "stress", "velocity", "T_flux", "T")
BOUSSINESQ_CUBE = {
    4: (3956, 0.1975, 0.0288, 2.3699, 2.1069),
    8: (29028, 0.0773, 0.0115, 1.1844, 1.1377),
    16: (222404, 0.0329, 0.0045, 0.5919, 0.5844),
    32: (1741188, 0.0153, 0.0019, 0.2959, 0.2948),
}

# Their Table 1, by degree.
KOVASZNAY_COLUMNS = ("unknowns", "stress", "velocity", "T_flux", "T")
KOVASZNAY = {
    0: {
        8: (867, 88.7618, 40.8532, 69.5536, 35.5436),
        16: (3267, 64.5295, 24.0418, 35.0087, 9.9357),
        32: (12675, 39.5952, 12.3771, 17.5356, 2.5725),
        64: (49923, 22.0107, 6.0483, 8.7717, 0.6693),
        128: (198147, 11.5404, 2.9650, 4.3864, 0.1873),
    },
    1: {
        8: (2883, 44.3881, 13.0828, 6.4122, 7.7156),
        16: (11139, 11.7833, 3.7376, 1.6421, 1.0949),
        32: (43779, 3.0083, 0.8879, 0.4139, 0.1422),
        64: (173571, 0.7650, 0.2076, 0.1038, 0.0180),
    },
}

# Alvarez, Gatica and Ruiz-Baier, Table 1.
STOKES_TRANSPORT_COLUMNS = ("unknowns", "T", "stress", "velocity")
STOKES_TRANSPORT = {
    0: {
        35: (11378, 0.103089, 7.138732, 0.639297),
        67: (41074, 0.053859, 3.722753, 0.305779),
        131: (155762, 0.027705, 1.904552, 0.152283),
    },
    1: {35: (39903, 0.001654, 0.299392, 0.022247), 67: (144991, 0.000451, 0.081778, 0.005629)},
}

# Almonacid, Gatica and Oyarzua, Tables 6.1 and 6.2, by boundary edges per side.
VARIABLE_VISCOSITY_COLUMNS = (
    "unknowns", "stress", "velocity", "pressure", "vorticity", "T", "T_multiplier"
)  # fmt: skip
VARIABLE_VISCOSITY = {
    0: {
        8: (960, 3.6546e-1, 6.7123e-1, 7.5087e-2, 4.8085e-1, 3.9769e-2, 8.7301e-1),
        16: (3536, 1.7831e-1, 2.9451e-1, 3.1834e-2, 1.9790e-1, 1.8860e-2, 4.2801e-1),
        32: (13682, 8.7436e-2, 1.4031e-1, 1.4561e-2, 9.1585e-2, 8.9611e-3, 2.0754e-1),
    },
    1: {
        8: (2780, 2.7406e-2, 4.7383e-2, 1.6020e-2, 3.2956e-2, 2.4371e-3, 9.9381e-2),
        32: (40658, 1.6687e-3, 2.1032e-3, 1.1836e-3, 1.3314e-3, 9.9904e-5, 3.6813e-3),
    },
}

# Alvarez, Colmenares and Sequeira, Tables 1 and 2. Their N counts one multiplier.
DOUBLE_DIFFUSIVE_COLUMNS = ("unknowns", "strain", "stress", "velocity", "scalars", "pressure")
DOUBLE_DIFFUSIVE = {
    0: {
        35: (17575, 7.98e-1, 2.68, 1.37, 4.13e-2, 1.09e-1),
        45: (28895, 6.05e-1, 2.09, 1.05, 3.20e-2, 8.53e-2),
        110: (170725, 2.35e-1, 8.54e-1, 4.18e-1, 1.30e-2, 3.49e-2),
    },
    1: {
        35: (59645, 5.37e-2, 1.77e-1, 8.81e-2, 1.45e-4, 7.38e-3),
        45: (98285, 3.20e-2, 1.07e-1, 5.28e-2, 8.48e-5, 4.53e-3),
    },
    2: {35: (126215, 2.70e-3, 8.82e-3, 3.76e-3, 3.25e-7, 3.45e-4)},
}
L_SHAPE = {
    0: {
        20: (17285, 5.60e-2, 2.77e-1, 7.07e-2, 1.02e-1, 4.85e-2),
        30: (38525, 3.73e-2, 1.87e-1, 4.72e-2, 6.80e-2, 3.23e-2),
    },
    1: {
        20: (58565, 2.34e-4, 2.67e-2, 1.35e-4, 1.45e-3, 7.06e-4),
        30: (131045, 1.12e-4, 2.03e-2, 6.75e-5, 6.46e-4, 3.27e-4),
    },
}

# Caucao, Gatica and Ortega, Table 4.
FORCHHEIMER_CUBE_COLUMNS = (
    "unknowns", "velocity", "velocity_gradient", "stress", "pressure",
    "T", "T_gradient", "T_flux", "C", "C_gradient", "C_flux",
)  # fmt: skip
FORCHHEIMER_CUBE = {
    4: (11616, 0.2705, 1.4314, 8.2301, 0.6804, 0.0231, 0.0793, 0.1835, 0.0444, 0.0613, 0.1229),
    8: (91008, 0.1382, 0.7391, 4.1324, 0.3106, 0.0121, 0.0472, 0.0972, 0.0230, 0.0330, 0.0636),
    14: (483336, 0.0793, 0.4267, 2.3465, 0.1568, 0.0069, 0.0283, 0.0564, 0.0132, 0.0192, 0.0367),
    22: (1867272, 0.0505, 0.2726, 1.4870, 0.0920, 0.0044, 0.0183, 0.0361, 0.0084, 0.0124, 0.0234),
}


def broken_pressure_error(result):
    """Almonacid, Gatica and Oyarzua interpolate the pressure in the broken space of degree k."""
    import firedrake as fd

    problem = result.problem
    pressure = problem.flow.pressure() - fd.assemble(problem.flow.pressure() * fd.dx)
    space = fd.FunctionSpace(problem.domain.mesh, "DG", problem.case.spec.scheme.degree)
    return fd.errornorm(problem.data.exact.pressure, fd.Function(space).interpolate(pressure))


def our_row(summary):
    """A summary's figures under the names of the columns above."""
    errors = summary["errors"]
    both = (errors["T"] ** 2 + errors.get("C", 0) ** 2) ** 0.5
    return errors | {"unknowns": summary["unknowns"], "scalars": both}
