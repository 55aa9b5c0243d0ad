"""When numba is used, and that nothing depends on it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kernscore as ks

# Members 0, …, 49 against y = 0: E|X − y| = 49/2 and E|X − X′| = (50² − 1)/150.
SMALL = """
import sys, numpy as np, kernscore as ks
def check(cases):
    values = ks.CRPS()(np.zeros(cases), np.tile(np.arange(50), (cases, 1)))
    assert np.allclose(values, 49 / 2 - (50**2 - 1) / 300, rtol=1e-14)
check(5000)
ks.EnergyScore()(np.zeros((1000, 3)), np.ones((1000, 21, 3)))
ks.VariogramScore()(np.zeros((1000, 3)), np.ones((1000, 21, 3)))
assert sys.modules.get("numba") is None
"""
LARGE = """
check(30_000)
print("kernscore._forms.compiled.sorted" in sys.modules)
"""


def is_compiled(script, **environment):
    result = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        env=os.environ | {"KERNSCORE_NUMBA": ""} | environment,
        cwd=Path(ks.__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip() == "True"


def test_a_large_call_needs_no_numba():
    assert not is_compiled("import sys; sys.modules['numba'] = None" + SMALL + LARGE)


def test_numba_can_be_switched_off():
    assert not is_compiled(SMALL + LARGE, KERNSCORE_NUMBA="never")


@pytest.mark.slow
def test_only_a_large_call_compiles_and_it_needs_nowhere_to_cache():
    pytest.importorskip("numba")
    # As in a read-only installation with no home: numba finds no folder that it may write to.
    nowhere = """
import numba.core.caching
def refuse(self):
    raise PermissionError
numba.core.caching._CacheLocator.ensure_cache_path = refuse
"""
    assert is_compiled(SMALL + nowhere + LARGE)


def test_an_unknown_setting_is_refused(monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", "off")
    with pytest.raises(ValueError, match=r"KERNSCORE_NUMBA='off'.*'never'"):
        ks.CRPS()(0, [1, 2])


@pytest.mark.parametrize("numba", ["never", "always"])
@pytest.mark.parametrize("dtype", ["f4", "f8", ">f8", "g"])
@pytest.mark.parametrize("order", "CF")
def test_every_way_of_loading_finds_missing_and_infinite_values(order, dtype, numba, monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    obs, forecast = np.zeros(40, dtype), np.ones((40, 30), dtype, order)
    obs[3] = forecast[17, 29] = np.nan
    expected = np.where(np.isin(np.arange(40), [3, 17]), np.nan, 1)
    np.testing.assert_allclose(ks.CRPS()(obs, forecast), expected, rtol=1e-14)
    obs[3], forecast[17, 29] = 0, -np.inf
    with pytest.raises(ValueError, match="forecast holds an infinite value"):
        ks.CRPS()(obs, forecast)


@pytest.mark.parametrize("dtype", ["f4", "f8", ">f8", "i2"])
@pytest.mark.parametrize("shape", [(43, 7), (43, 30), (43, 7, 3), (8013, 10, 3)], ids=str)
def test_compiled_loading_sees_every_value(shape, dtype, monkeypatch):
    rng = np.random.default_rng(0)
    obs, forecast = (rng.normal(0, 50, s).astype(dtype) for s in (shape[:1] + shape[2:], shape))
    if dtype != "i2":
        forecast[-1, -1], obs[-2] = np.nan, np.nan
    score = ks.CRPS() if len(shape) == 2 else ks.EnergyScore()
    monkeypatch.setenv("KERNSCORE_NUMBA", "never")
    expected = score(obs, forecast)
    monkeypatch.setenv("KERNSCORE_NUMBA", "always")
    np.testing.assert_allclose(score(obs, forecast), expected, rtol=1e-13)
    assert np.isnan(expected).sum() == (0 if dtype == "i2" else 2)
    if dtype != "i2":
        forecast[-3, 0] = np.inf
        with pytest.raises(ValueError, match="infinite"):
            score(obs, forecast)


# Two members, each 5 from the observation and 10 from the other: the score is 5 − 10/4.
CACHED = """
import numpy as np, numba.core.event as event, kernscore as ks
with event.install_recorder("numba:compile") as compiled:
    score = ks.EnergyScore()(np.zeros((4, 2)), np.tile([[3, 4], [3, 4.0]], (4, 1, 1)) * [[1], [-1]])
print(score[0], bool(compiled.buffer))
"""


@pytest.mark.slow
def test_a_stale_or_damaged_cache_is_compiled_again(tmp_path):
    pytest.importorskip("numba")
    package = tmp_path / "kernscore"
    shutil.copytree(Path(ks.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))

    def run(score="EnergyScore()"):
        settings = {"KERNSCORE_NUMBA": "always", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", CACHED.replace("EnergyScore()", score)]
        output = subprocess.check_output(
            command, env=os.environ | settings, cwd=tmp_path, text=True
        )
        return output.split()

    assert run() == ["2.5", "True"]
    for index in (tmp_path / "cache").rglob("*.nbi"):
        index.write_bytes(b"")
    assert run() == ["2.5", "True"]
    assert run() == ["2.5", "False"]
    laplace, own_file = "KernelScore(ks.LaplaceKernel())", package / "kernels" / "distance.py"
    before = run(laplace)
    own_file.write_text(own_file.read_text("utf-8").replace("simd.sqrt(r2)", "r2"), "utf-8")
    assert run(laplace)[0] != before[0]  # a profile's formula is in its kernel's own file
    lanes = package / "_forms" / "compiled" / "simd_vector.py"
    lanes.write_text(lanes.read_text("utf-8").replace('("sqrt")', '("fabs")'), "utf-8")
    assert run() == ["0.0", "True"]  # with squared distances, it is the error of the mean
