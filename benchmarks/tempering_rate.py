"""The least ESS per second of `tempered`, beside pyPESTO's adaptive parallel tempering on AMICI."""

import os
from pathlib import Path

import numpy as np

from benchmarks.collection import ask_peer, chosen, near_fit
from benchmarks.measuring import Table, duration, rounded
from benchmarks.published import sample
from benchmarks.subjects import SEED
from chainwright.inference.convergence import MAX_RHAT
from chainwright.inference.convergence import measure as measures_of

TEMPERATURES = 5
PEER_SECONDS = float(os.environ.get("CHAINWRIGHT_BENCH_PEER_SECONDS", 240))


def compare(name: str, folder: Path) -> list[object]:
    ours = sample(name, SEED, folder)
    seconds, converged = 60 * ours["cpu_minutes"], ours["converged"]
    request = {"task": "temper", "seconds": PEER_SECONDS, "temperatures": TEMPERATURES}
    peer = ask_peer("pypesto_speed", name, folder, near_fit(name, 4), **request)
    theirs = measures_of(np.array(peer["draws"])[None])
    rates = ours["ess_bulk"] / seconds, theirs.ess_bulk.min() / peer["seconds"]
    ratio = rates[0] / rates[1]
    row = [
        name,
        f"{rounded(ours['ess_bulk'])} in {duration(seconds)}" + ", not converged" * (not converged),
        f"{rounded(theirs.ess_bulk.min())} in {duration(peer['seconds'])}"
        + f", R-hat {theirs.rhat.max():.2f}" * bool(theirs.rhat.max() > MAX_RHAT),
        f"**{rounded(ratio)}×**" if converged and theirs.rhat.max() <= MAX_RHAT else "–",
    ]
    print(*row, sep=" | ", flush=True)
    return row


def measure(folder: Path) -> Table:
    header = ["problem", "`tempered`, least ESS", "pyPESTO, least ESS", "ratio per second"]
    return Table(header, [compare(name, folder) for name in chosen("Boehm", "Sneyd", "Fiedler")])
