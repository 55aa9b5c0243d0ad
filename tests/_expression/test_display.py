"""Every part shows as mathematics in a notebook, where a user's names stay text."""

import itertools
import re

import attrs
import numpy as np
import pytest

import kernscore as ks
from tests import catalogue

HOSTILE = r"$$\input{a}_%#&^~<script>"


def named(function):
    function.__name__ = HOSTILE
    return function


@pytest.mark.parametrize(
    ("part", "first_line"),
    [
        (ks.Absolute(), r"\rho_{1}(x, x') &= |x - x'|"),
        (ks.Above(30), r"w_{1}(z) &= \mathbf{1}\{z \geq 30\}"),
        (ks.Standardise(280, 5), "v_{1}(z) &= (z - 280)/5"),
        (ks.Energy() @ ks.Clip(0), r"\rho_{1}(x, x') &= \rho_{2}(v_{1}(x), v_{1}(x')) \\"),
        (ks.Above(np.arange(99.0)), r"w_{1}(z) &= \mathbf{1}\{z \geq \mathrm{t}\}"),
    ],
    ids=str,
)
def test_a_part_is_its_formula(part, first_line):
    assert part._repr_latex_().splitlines()[:2] == [r"$$\begin{aligned}", first_line]


def test_a_score_shows_its_latex():
    score = ks.VerticallyRescaled(ks.CRPS(), ks.Above(30)) + ks.LogScore()
    assert score._repr_latex_() == f"$${score.latex()}$$"


@pytest.mark.parametrize(
    "part",
    [
        ks.CustomKernel(named(lambda x, y: x)),
        ks.RadialKernel(named(lambda r: r)),
        ks.CustomWeight(named(lambda z: z)),
        ks.CustomChain(named(lambda z: z)),
        *(type(HOSTILE, (kind,), {"formula": len})() for kind in (ks.Score, ks.WeightFunction)),
    ],
    ids=lambda part: part._kind,
)
def test_names_stay_text(part):
    inside = part._repr_latex_()[2:-2]
    assert "input" in inside
    assert not re.search(r"(?<!\\)[$%#]|\\input|<script", inside)
    bare = re.sub(r"\\[{}]", "", inside)
    assert bare.count("{") == bare.count("}")


def test_what_cannot_be_set_is_left_to_plain_text():
    @attrs.frozen
    class Listed(ks.WeightFunction):
        values: set

    assert Listed({1})._repr_latex_() is None
    assert sum(ks.Brier(ks.Above(t)) for t in range(200))._repr_latex_() is None


def test_two_arrays_of_one_name_get_two_symbols():
    t = np.arange(9.0)
    *_, above, below, _ = (ks.Above(t) & ks.Below(t + 1))._repr_latex_().splitlines()
    assert r"\geq \mathrm{t}\}" in above
    assert r"\leq \mathrm{t}^{(2)}\}" in below


def test_a_part_of_your_own_shows_its_numbers():
    @attrs.frozen
    class Soft(ks.ChainingFunction):
        scale: float

    assert r"\mathrm{Soft}(z; \mathrm{scale}=5)" in Soft(5)._repr_latex_()


@pytest.mark.parametrize("dim", [1, 3])
def test_every_built_in_part_has_a_formula(dim):
    kernels = itertools.chain(*catalogue.kernels(dim))
    for part, *_ in (*kernels, *catalogue.weights(dim), *catalogue.chains(dim)):
        assert part._repr_latex_().startswith("$$"), part
