"""The same forms on tensors. None looks at a value, and none keeps an array of K × K × d."""

from kernscore.forms.tensors.distance import distance_form, radial_score, squared_distances
from kernscore.forms.tensors.feature import feature_distances, feature_form
from kernscore.forms.tensors.pairwise import pairwise_form
from kernscore.forms.tensors.ranks import absolute_score, sorted_form

__all__ = [
    "absolute_score",
    "distance_form",
    "feature_distances",
    "feature_form",
    "pairwise_form",
    "radial_score",
    "sorted_form",
    "squared_distances",
]
