"""What ``import kernscore`` offers, and what it leaves unloaded."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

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


def test_a_package_exports_its_own_public_names():
    assert ks.kernels.Energy is ks.Energy
    assert set(ks.kernels.__all__) == {
        name
        for name in ks.__all__
        if isinstance(value := getattr(ks, name), type) and issubclass(value, ks.Kernel)
    }


@pytest.mark.parametrize("base", [ks.Kernel, ks.WeightFunction, ks.ChainingFunction, ks.Score])
def test_a_base_class_has_few_private_members(base):
    assert len([name for name in dir(base) if name[0] == "_" and name[-2:] != "__"]) <= 30


def test_no_two_classes_share_a_name_and_no_folder_is_crowded():
    sources = list((ROOT / "kernscore").rglob("*.py"))
    texts = (path.read_text(encoding="utf-8") for path in sources)
    classes = Counter(name for text in texts for name in re.findall(r"(?m)^class _?(\w+)", text))
    assert [name for name, count in classes.items() if count > 1] == []
    assert max(Counter(path.parent for path in sources).values()) <= 18
