"""The CRPS in closed form, written once for each family and once for all edits by intervals.

A `standard` family gives the integrals of its tails. Censoring, truncation and the weightings cut
it into `pieces`, as `edits` directs, and `areas` adds up their score from the integrals. These
four, and the normal and logistic in `portable`, use only the table in `special`, and never branch
on a value. The families in `continuous` and `unweighted` use SciPy.
"""
