"""Derive verdicts from the rules, for every dimension and every value of the parameters.

A `Prover` works with one set of parameter values and one number of components. `OverDimensions`
combines the verdicts for several numbers of components, and `OverParameters` combines those for
the distinct cases of any array parameters.
"""
