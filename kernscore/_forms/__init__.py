"""The quadratic form −½ Σᵢ Σⱼ mᵢ mⱼ ρ(xᵢ, xⱼ) of a signed measure, for each family of kernels."""

from kernscore._forms.distance import distance_form, distance_zero_copy
from kernscore._forms.pairwise import pairwise_form
from kernscore._forms.pointwise import powered_distances, squared_distances, variogram_distances
from kernscore._forms.profiles import Decay, InverseRoot, OfDistance, Profile, Raised, root
from kernscore._forms.sliding import sliding_form
from kernscore._forms.sorted import count_zero_copy, sorted_form, sorted_zero_copy
from kernscore._forms.variogram import variogram_form, variogram_zero_copy
from kernscore._forms.variogram_pairs import VariogramPairs, variogram_pairs

__all__ = [
    "Decay",
    "InverseRoot",
    "OfDistance",
    "Profile",
    "Raised",
    "VariogramPairs",
    "count_zero_copy",
    "distance_form",
    "distance_zero_copy",
    "pairwise_form",
    "powered_distances",
    "root",
    "sliding_form",
    "sorted_form",
    "sorted_zero_copy",
    "squared_distances",
    "variogram_distances",
    "variogram_form",
    "variogram_pairs",
    "variogram_zero_copy",
]
