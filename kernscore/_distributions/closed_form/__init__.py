"""Closed forms for the CRPS of distributions, including censored, truncated and weighted ones.

Each family of distributions only supplies the integrals of its tail probabilities, through the
interface in `family`. Censoring, truncation and weights on intervals cut a distribution into pieces
(`pieces` and `weighting`), and `crps` adds up the score of the pieces from the tail integrals.
These four modules and `normal_logistic` run on any array library, and never branch on an array's
values.

The tail integrals cancel when a piece is very narrow. NumPy inputs then fall back on the adaptive
quadrature, and tensors on the fixed rule in `narrow_intervals`. The families in `continuous` and
`crps_only` use SciPy, so they do not accept tensors.
"""
