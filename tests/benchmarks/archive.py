"""Score a Zarr archive of simulated forecasts that is far larger than the workers' memory.

    python tests/benchmarks/archive.py [--gib 5] [--members-per-chunk 50]

Alone, it makes scorecards; `speed.py` times its scores. It needs that much free disk in the
temporary directory, and removes what it writes.
"""

import argparse
import math
import os
import resource
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from measuring import Floor
from report import Multiple

import kernscore as ks

GRID, MEMBERS = {"lat": 180, "lon": 360}, 50
STEP_BYTES = 4 * MEMBERS * math.prod(GRID.values())


def write_archive(path, gib, members_per_chunk):
    """Write standard normal float32 values, in chunks of the same size for any layout."""
    per_chunk = MEMBERS // members_per_chunk
    steps = per_chunk * math.ceil(gib * 2**30 / STEP_BYTES / per_chunk)
    rng, shape = da.random.default_rng(0), (steps, *GRID.values())
    chunks = (per_chunk, -1, -1)
    obs = rng.standard_normal(shape, chunks=chunks, dtype=np.float32)
    forecast = rng.standard_normal(
        (*shape, MEMBERS), chunks=(*chunks, members_per_chunk), dtype=np.float32
    )
    dims = ("time", *GRID)
    archive = xr.Dataset(
        {"obs": (dims, obs), "forecast": ((*dims, "member"), forecast)},
        {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)},
    )
    # Noise does not compress.
    encoding = {name: {"compressors": None} for name in archive.data_vars}
    with dask.config.set(scheduler="threads"):
        archive.to_zarr(path, encoding=encoding, consolidated=False)


def workloads(archive):
    """Each lazy result, with the expectation of its mean for standard normal data."""
    # A threshold for each place, of 0 or -inf: by symmetry, these give half the CRPS, or all of it.
    threshold = xr.where((archive.lat + archive.lon) % 2, 0.0, -np.inf)
    weighted = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(threshold))
    crps = 1 / math.sqrt(math.pi)
    return {
        "Reading alone": (archive.forecast.max("member") * 0 + archive.obs, 0),
        "CRPS": (ks.CRPS()(archive.obs, archive.forecast, estimator="fair"), crps),
        "twCRPS by place": (
            weighted(archive.obs, archive.forecast, estimator="fair"),
            0.75 * crps,
        ),
    }


def peak_mib():
    """This process's largest resident size so far. macOS counts bytes, and Linux KiB."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def spilled_bytes(dask_worker):
    return dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)


def time_scorecard(archive, by):
    """The ensemble against one of its members, under two scores."""
    forecasts = {"all": archive.forecast, "one": ks.Point(archive.forecast.isel(member=0))}
    scores = ["crps", ks.get_score("twcrps", weight=ks.Above(0))]
    start = time.perf_counter()
    card = ks.scorecard(archive.obs, forecasts, scores, by=by, estimator="fair", horizon="auto")
    if not np.allclose(card.mean[0].reshape(2, -1).mean(1), np.array([1, 2]) / np.pi**0.5, 0.01):
        raise SystemExit(f"The scorecard by {by} has the wrong means.")
    return time.perf_counter() - start


def timed(result, expected):
    """The seconds that a lazy result's mean takes, which must be near its expectation."""
    start = time.perf_counter()
    mean = float(result.mean("time").compute().mean())
    if not abs(mean - expected) < 5 / math.sqrt(result.size):
        raise SystemExit(f"The mean is {mean}, but should be near {expected}.")
    return time.perf_counter() - start


@contextmanager
def opened(gib=5, workers=2, limit_mib=512, members_per_chunk=MEMBERS):
    """A client of a cluster with dask's default settings, and an archive."""
    # The workers start first, since a process inherits its parent's peak.
    with (
        mock.patch.dict(os.environ),  # in which a cluster leaves OMP_NUM_THREADS=1
        tempfile.TemporaryDirectory(prefix="kernscore-") as folder,
        dask.config.set(temporary_directory=folder),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=limit_mib * 2**20,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        write_archive(path := Path(folder, "archive.zarr"), gib, members_per_chunk)
        before = client.run(os.getpid)
        yield client, xr.open_zarr(path, consolidated=False)
        if client.run(os.getpid) != before:
            raise SystemExit("A worker was restarted, so the figures are not the true ones.")


def multiples(rounds):
    """Each score's time beside that of reading. The first turn also loads the compiled loops."""
    with opened() as (client, archive):
        each = workloads(archive)
        turns = [[timed(*pair) for pair in each.values()] for _ in range(min(rounds, 2))]
        peak = max(client.run(peak_mib).values())
    reading, *scoring = np.min(turns, axis=0)
    for name, seconds in zip(list(each)[1:], scoring, strict=True):
        work = f"Zarr archive, {name} (a worker peaks at {peak:.0f} MiB)"
        yield Multiple(work, "reading it", seconds, reading, 1.5, Floor(reading, "reading"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gib", type=float, default=5, help="the size of the archive")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--limit-mib", type=int, default=1024, help="each worker's memory limit")
    parser.add_argument("--members-per-chunk", type=int, default=MEMBERS, choices=[5, 10, 25, 50])
    with opened(**vars(parser.parse_args())) as (client, archive):
        for by in "lat", ["lat", "lon"]:
            seconds, spilled = time_scorecard(archive, by), sum(client.run(spilled_bytes).values())
            print(
                f"Scorecard by {by}: {seconds:.1f} s, with peaks of "
                f"{max(client.run(peak_mib).values()):.0f} MiB in a worker and {peak_mib():.0f} "
                f"here; {spilled / 2**20:.0f} MiB spilled so far",
                flush=True,
            )


if __name__ == "__main__":
    main()
