"""The equations' data on a mesh: coefficients, boundary conditions, scales, exact solutions."""
