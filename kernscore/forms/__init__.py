"""The quadratic form −½ Σᵢ Σⱼ mᵢ mⱼ ρ(xᵢ, xⱼ) of a signed measure, for each family of kernels."""

from kernscore.forms.distance import distance_form
from kernscore.forms.feature import feature_form
from kernscore.forms.pairs import VariogramPairs, variogram_pairs
from kernscore.forms.pairwise import pairwise_form
from kernscore.forms.pointwise import feature_distances, powered_distances, squared_distances
from kernscore.forms.profiles import Decay, InverseRoot, OfDistance, Profile, Raised, root
from kernscore.forms.sliding import sliding_form
from kernscore.forms.sorted import sorted_form

__all__ = [
    "Decay",
    "InverseRoot",
    "OfDistance",
    "Profile",
    "Raised",
    "VariogramPairs",
    "distance_form",
    "feature_distances",
    "feature_form",
    "pairwise_form",
    "powered_distances",
    "root",
    "sliding_form",
    "sorted_form",
    "squared_distances",
    "variogram_pairs",
]
