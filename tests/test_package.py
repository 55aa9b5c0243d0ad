"""What ``import kernscore`` offers, and what it leaves unloaded."""

import subprocess
import sys
from pathlib import Path

import pytest

import kernscore as ks


def test_every_public_name_is_there():
    assert [getattr(ks, name).__name__ for name in ks.__all__] == ks.__all__
    assert set(ks.__all__) <= set(dir(ks))
    assert ks.postprocessing.CensoredShiftedGamma(1, 1, 0).cdf(0) == 0


def test_the_import_loads_no_extra_and_no_part_of_scipy():
    command = [sys.executable, "-c", "import sys, kernscore; print(*sys.modules)"]
    loaded = subprocess.check_output(command, cwd=Path(ks.__file__).parents[1], text=True).split()
    heavy = {"numba", "xarray", "dask", "pandas", "matplotlib", "scipy.special", "scipy.stats"}
    heavy |= {"pint", "narwhals", "polars", "pyarrow", "netCDF4", "torch"}
    assert not heavy.intersection(loaded)


def test_torch_can_trace_the_edits_of_a_measure():
    """What a call makes must be a frozen dataclass or a NamedTuple: it cannot construct attrs'."""
    torch = pytest.importorskip("torch")
    from kernscore.forecasts.ensembles.estimators import Ensembles
    from kernscore.forms.measure import SignedMeasure
    from kernscore.forms.protocols import Chain
    from kernscore.forms.spokes import Spokes

    def edit(points):
        chain, masses = Chain(torch.relu, list, "relu", None, True), points[..., 0]
        block = Ensembles(points, masses, masses).moved(chain)
        spokes = Spokes((block.points, points)).moved(chain)
        return SignedMeasure(spokes.points[0], masses).reweighted(lambda z: z[..., 0]).masses

    points = torch.tensor([[[-1.0], [2.0]]])
    assert torch.compile(edit, fullgraph=True, backend="eager")(points).tolist() == [[0, 4]]
