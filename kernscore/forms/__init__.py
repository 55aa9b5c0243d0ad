"""The quadratic form −½ Σᵢ Σⱼ mᵢ mⱼ ρ(xᵢ, xⱼ) of a signed measure, for each family of kernels."""

from kernscore.forms.distance import distance_form, distance_unread
from kernscore.forms.feature import feature_form, feature_unread
from kernscore.forms.pairs import VariogramPairs, variogram_pairs
from kernscore.forms.pairwise import pairwise_form
from kernscore.forms.pointwise import feature_distances, powered_distances, squared_distances
from kernscore.forms.profiles import Decay, InverseRoot, OfDistance, Profile, Raised, root
from kernscore.forms.sliding import sliding_form
from kernscore.forms.sorted import count_unread, sorted_form, sorted_unread

__all__ = [
    "Decay",
    "InverseRoot",
    "OfDistance",
    "Profile",
    "Raised",
    "VariogramPairs",
    "count_unread",
    "distance_form",
    "distance_unread",
    "feature_distances",
    "feature_form",
    "feature_unread",
    "pairwise_form",
    "powered_distances",
    "root",
    "sliding_form",
    "sorted_form",
    "sorted_unread",
    "squared_distances",
    "variogram_pairs",
]
