"""The internals of the copulas: margins, correlation matrices and grids of quantile levels."""
