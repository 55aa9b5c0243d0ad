"""What ``import kernscore`` offers, and what it leaves unloaded."""

import subprocess
import sys
from pathlib import Path

import kernscore as ks

ROOT = Path(ks.__file__).parents[1]


def test_every_public_name_is_there():
    assert [getattr(ks, name).__name__ for name in ks.__all__] == ks.__all__
    assert set(ks.__all__) <= set(dir(ks))
    assert ks.postprocessing.CensoredShiftedGamma(1, 1, 0).cdf(0) == 0


def test_the_import_loads_no_extra_and_no_part_of_scipy():
    command = [sys.executable, "-c", "import sys, kernscore; print(*sys.modules)"]
    loaded = subprocess.check_output(command, cwd=ROOT, text=True).split()
    heavy = {"numba", "xarray", "dask", "pandas", "matplotlib", "scipy.special", "scipy.stats"}
    heavy |= {"pint", "narwhals", "polars", "pyarrow", "netCDF4", "torch", "jax"}
    assert not heavy.intersection(loaded)


def test_making_a_loss_loads_no_framework():
    program = "import sys, kernscore as ks; ks.Loss(ks.CRPS()); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert "kernscore.training" in loaded
    assert not {"torch", "jax", "array_api_compat"}.intersection(loaded)
