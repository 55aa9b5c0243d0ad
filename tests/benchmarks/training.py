"""Time a `Loss` with its gradient in PyTorch, and measure the memory that it keeps for that."""

import itertools
import math
import time

import report
import scoringrules
import torch
from measuring import Floor, best_of, seconds, sorting_steps
from report import Race, milliseconds, times

import kernscore as ks

VALUES, MOST_KEPT = 4_000_000, 1.5
ENERGY_AIMS = {(20_000, 21, 3): 2, (500, 50, 50): 15, (4, 16, 100_000): 15}


def data(cases, members, *rest):
    torch.manual_seed(0)
    return torch.randn(cases, *rest), torch.randn(cases, members, *rest, requires_grad=True)


def by_sort(y, x):
    count = x.shape[1]
    ranks = (2 * torch.arange(count) - count + 1) / (count * (count - 1))
    return (x - y[:, None]).abs().mean() - (x.sort(dim=1).values @ ranks).mean()


def by_loop(y, x):
    count, pairs = x.shape[1], itertools.combinations(x.unbind(dim=1), 2)
    spread = sum((a - b).abs().mean() for a, b in pairs) / (count * (count - 1))
    return (x - y[:, None]).abs().mean() - spread


def by_scoringrules(function, estimator):
    return lambda y, x: function(y, x, estimator=estimator, backend="torch").mean()


CRPS_PEERS = {
    "a sort": by_sort,
    "a loop over members": by_loop,
    "scoringrules": by_scoringrules(scoringrules.crps_ensemble, "pwm"),  # its quickest fair form
}
ENERGY_PEERS = {"scoringrules": by_scoringrules(scoringrules.es_ensemble, "fair")}


def step(loss, y, x):
    return lambda: torch.autograd.grad(loss(y, x), x)[0]


def kept(loss, y, x):
    """The memory that autograd holds after the forward pass, over that of the forecast."""
    stores = {}

    def note(tensor):
        stores[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        _held = loss(y, x)
    return sum(stores.values()) / x.nbytes


def race(name, score, shape, peers, aim, rounds, misses):
    """The race, and a row for the memory that is kept."""
    y, x = data(*shape)
    losses = {"": ks.Loss(score), **peers}
    for peer in peers.values():
        torch.testing.assert_close(losses[""](y, x), peer(y, x), rtol=1e-4, atol=0)
    best = best_of({key: step(loss, y, x) for key, loss in losses.items()}, rounds, 0.3)
    # The gradient is as large as the forecast. A vector holds twice as many float32 values.
    pairs, values = shape[0] * math.comb(shape[1] + 1, 2), x.detach().numpy()
    steps = pairs * shape[2] * 3 if shape[2:] else shape[0] * sorting_steps(shape[1])
    floor, size = Floor.of([values, values], steps=steps / 2), " × ".join(f"{n:,}" for n in shape)
    won = Race(f"`Loss` and gradient, {name}", size, best, aim, floor)
    ours, theirs = (kept(losses[key], y, x) for key in ("", won.peer))
    most = MOST_KEPT if name == "CRPS" else None
    aimed = report.judged(f"Kept by {name}, {size}", ours, most, misses, least=False)
    return won, [name, size, times(theirs), times(ours), aimed]


def composed_table():
    """Without a peer: as it is, and under the default back end of torch.compile."""
    heavy, grid = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(1)), (91, 180)
    field = {"member_axis": 1, "variable_axis": (2, 3)}
    losses = {
        "CRPS": (ks.Loss(ks.CRPS()), (VALUES // 4, 4)),
        "twCRPS": (ks.Loss(heavy), (VALUES // 4, 4)),
        "Marginal CRPS": (ks.Loss(ks.Marginal(ks.CRPS()), **field), (8, 8, *grid)),
        "Patched energy, 3 × 3": (
            ks.Loss(ks.Patched(ks.Energy(), grid, 3), **field),
            (8, 8, *grid),
        ),
        "Variogram": (ks.Loss(ks.VariogramScore()), (500, 50, 50)),
    }
    rows = []
    for name, (loss, shape) in losses.items():
        y, x = data(*shape)
        torch.compiler.reset()
        plain, compiled = step(loss, y, x), step(torch.compile(loss, fullgraph=True), y, x)
        start = time.perf_counter()
        slopes = compiled()
        compiling, expected = time.perf_counter() - start, plain()
        assert (slopes - expected).norm() < 1e-3 * expected.norm(), name
        taken = (milliseconds(seconds(call, 1)) for call in (plain, compiled))
        size = " × ".join(f"{length:,}" for length in shape)
        rows.append([name, size, *taken, f"{compiling:.0f}", times(kept(loss, y, x))])
    header = ["Score", "Shape", "ms", "Compiled, ms", "Compiling, s", "Keeps"]
    return report.table(header, rows, text=2)


def measure(rounds, races, multiples, misses):
    crps = [("CRPS", ks.CRPS(), (VALUES // m, m), CRPS_PEERS, 1) for m in (2, 4, 16, 50)]
    energy = [("energy", ks.EnergyScore(), s, ENERGY_PEERS, a) for s, a in ENERGY_AIMS.items()]
    won, rows = zip(*(race(*each, rounds, misses) for each in crps + energy), strict=True)
    races += won
    header = ["Score", "Shape", "Peer keeps", "`Loss` keeps", "At most"]
    return {"kept": report.table(header, rows, text=2), "composed losses": composed_table()}
