"""The machinery of the copulas: margins, correlation matrices and quadrature grids."""
