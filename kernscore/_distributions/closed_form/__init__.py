"""The CRPS in closed form, written once for each family and once for all edits by intervals.

A `standard` family gives the integrals of its tails. Censoring, truncation and the weightings cut
it into `pieces`, as `edits` directs, and `areas` adds up their score from the integrals. These
four, and the normal and logistic in `portable`, run on any array library, and never branch on a
value. `narrow` does for tensors what the quadrature does for NumPy, where those integrals cancel.
The families in `continuous` and `unweighted` use SciPy.
"""
