"""The quadratic form −½ Σᵢ Σⱼ mᵢ mⱼ ρ(xᵢ, xⱼ) of a signed measure, for each family of kernels."""

from kernscore.engine.forms.distance import distance_form, squared_distances
from kernscore.engine.forms.feature import (
    VariogramPairs,
    feature_distances,
    feature_form,
    variogram_pairs,
)
from kernscore.engine.forms.pairwise import pairwise_form
from kernscore.engine.forms.sorted import sorted_form

__all__ = [
    "VariogramPairs",
    "distance_form",
    "feature_distances",
    "feature_form",
    "pairwise_form",
    "sorted_form",
    "squared_distances",
    "variogram_pairs",
]
