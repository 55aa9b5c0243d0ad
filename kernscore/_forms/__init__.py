"""Routines for the quadratic form −½ Σᵢ Σⱼ mᵢ mⱼ ρ(xᵢ, xⱼ) of a signed measure.

For the measure P − δ_y, which is the forecast less the observation, that form is the kernel score.
`pairwise` computes it for any kernel. `sorted`, `distance` and `variogram` are faster routines for
one family of kernels each. `autodiff` has the same routines for tensors, and `compiled` has their
inner loops.
"""
