"""Differentiable versions of the quadratic forms, for torch and JAX tensors.

The quadratic form of a signed measure is −½ Σᵢ Σⱼ mᵢ mⱼ ρ(xᵢ, xⱼ). None of these functions branches
on the values in a tensor, and none keeps an array of K × K × d values for the gradient.
"""

from kernscore._forms.autodiff.distance import distance_form, radial_score, squared_distances
from kernscore._forms.autodiff.pairwise import pairwise_form
from kernscore._forms.autodiff.sorted import absolute_score, sorted_form
from kernscore._forms.autodiff.variogram import variogram_distances, variogram_form

__all__ = [
    "absolute_score",
    "distance_form",
    "pairwise_form",
    "radial_score",
    "sorted_form",
    "squared_distances",
    "variogram_distances",
    "variogram_form",
]
