"""Stage folders with given draws, written through the real store."""

import numpy as np

from chainwright.inference.base import ChainState, Draws
from chainwright.store.chain import ChainStore
from chainwright.store.layout import receipt_name, write_record
from chainwright.store.summary import summarise


def write_stage(
    stage_dir, theta, names, log_likelihood=None, problem="toy", method="am", stopping=None, prior=None
):
    """`theta` has shape (chains, draws, d). A draw counts as accepted if it differs from the one before."""
    chains, length, _ = theta.shape
    log_likelihood = np.zeros((chains, length)) if log_likelihood is None else log_likelihood
    log_prior = np.zeros((chains, length))
    if prior is not None:
        log_prior += prior.log_density(prior.to_sampling(theta).reshape(chains * length, -1)).reshape(
            chains, -1
        )
    identity = {"problem": problem, "method": method, "stage": stage_dir.name}
    described = []
    for chain, rows in enumerate(theta):
        accepted = np.diff(rows, axis=0, prepend=np.nan).any(axis=1)
        state = ChainState(chain, stage_dir.name, {"position": rows[-1]}, length, accepted.sum(), length)
        store = ChainStore(stage_dir, chain, "given", dict.fromkeys(names, False))
        store.restart(ChainState(chain, stage_dir.name))
        store.append(state, Draws(rows, log_likelihood[chain], log_prior[chain], accepted))
        store.finish(identity | {"seed": 0, "settings": {}, "parameters": list(names)})
        described.append(store.describe())
    receipt = stage_dir / receipt_name(0)
    write_record(receipt, identity | {"iterations": length, "stopping": stopping, "chains": described})
    summarise(stage_dir, [receipt])
    return stage_dir
