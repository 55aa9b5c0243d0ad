"""What ``import kernscore`` offers, and what it leaves unloaded."""

import subprocess
import sys
from pathlib import Path

import kernscore as ks


def test_every_public_name_is_there():
    assert [getattr(ks, name).__name__ for name in ks.__all__] == ks.__all__
    assert set(ks.__all__) <= set(dir(ks))
    assert ks.postprocessing.CensoredShiftedGamma(1, 1, 0).cdf(0) == 0


def test_the_import_loads_no_extra_and_no_part_of_scipy():
    command = [sys.executable, "-c", "import sys, kernscore; print(*sys.modules)"]
    loaded = subprocess.check_output(command, cwd=Path(ks.__file__).parents[1], text=True).split()
    heavy = {"numba", "xarray", "dask", "pandas", "matplotlib", "scipy.special", "scipy.stats"}
    assert not heavy.intersection(loaded)
