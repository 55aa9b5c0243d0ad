"""Score forecasts that are given as distributions, by closed forms or by quadrature.

The forecast classes that users see are in `kernscore.forecasts`. This package does their work.
Every distribution here is univariate. A *case* is one forecast with its observation, and a *block*
is a group of n cases that are scored together.

A call passes through these modules, in this order:

1. `flatten` takes the user's distribution apart into parameter arrays, so that they can be aligned
   with the observations, and a `Recipe` that rebuilds the distributions of any block.
2. `loading` chooses the size of the blocks, drops missing cases and scores each block. It warns of
   the cases that missed the promised accuracy.
3. `block` defines `DistributionBlock`, the object that a score works with. It supplies kernel
   scores, event probabilities, quantiles, likelihoods, moments and the probability integral
   transform (PIT).
4. `signed_measure` defines the base class of that block. It applies a score's weights and chaining
   functions (chains), and computes the CRPS and the weighted mass. It tries a closed form first,
   and falls back on quadrature in the cases where there is none or where too many digits cancel.

Three modules support those:

- `transforms` records the chains and weights that a score has applied, as a `TransformPath`.
- `weight_intervals` finds the intervals of outcomes that indicator weights keep. The mass in them
  then follows from the cdf, without quadrature.
- `likelihood` corrects a density for the chains and weights, for the logarithmic score.

The numerical work is in four subpackages:

- `laws` gives every kind of distribution one interface, `Law`. Start with `laws.base`.
- `closed_form` holds the formulas for the CRPS, also under censoring, truncation and weights that
  are indicators of intervals.
- `quadrature` integrates adaptively, with an error estimate, where no formula applies.
- `special` holds an accurate incomplete gamma function, and bisection over the floats.

Shapes follow one convention. A value for each case is (n,), or (n, 1) if it must broadcast against
points. K points in each case are (n, K); weights and chains take them as (n, K, 1). Points of shape
(L, K) come with an argument `rows`, which gives the case that each of the L rows belongs to. An
*atom* is a point with positive probability.
"""
