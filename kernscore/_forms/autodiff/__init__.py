"""The same forms on tensors. None looks at a value, and none keeps an array of K × K × d."""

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
