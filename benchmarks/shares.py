"""Whole shares in seeded accounts of 17 to 500 names, worth 5,000 to 500,000, beside an MIQP in SCIP.

Both lists are judged by the benchmark's own arithmetic. The best known is the better of the two, and the excess over it
is a share of the objective, or under `utility` is in basis points. SCIP has 5 s of CPU for each account, and its lists
are kept in the file that `--scip-lists` names, so that it need run only once. Each of rebal's lists is then applied,
and the book is run a second time. rebal's time is a whole `rebalance` of a loaded book.
"""

from __future__ import annotations

import argparse
import json
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import rebal
from benchmarks.common.measure import duration, print_table, timed
from benchmarks.common.small_accounts import SmallAccount
from rebal.arrays import Floats

ACCOUNTS, SCIP_SECONDS = 200, 5.0
_BASIS_POINT = 1e-4
_SAME_LOSS = 1e-9


@dataclass(frozen=True)
class Trial:
    status: str
    seconds: float
    excess: float  # over the best known, in percent or basis points; NaN without a compliant list
    scip_excess: float
    scip_status: str
    is_bound_beaten: bool  # SCIP has a list that rebal's bound rules out
    trades_again: bool


def scip_lists(seeds: range, path: Path, seconds: float) -> list[dict[str, Any]]:
    """The file has a line of JSON for each seed, and gains those that it lacks."""
    known = {one["seed"]: one for one in map(json.loads, path.read_text().splitlines())} if path.exists() else {}
    for seed in seeds:
        if seed not in known:
            known[seed] = {"seed": seed, **SmallAccount.seeded(seed).by_scip(seconds)}
            with path.open("a") as file:
                print(json.dumps(known[seed]), file=file)
    return [known[seed] for seed in seeds]


def rebalanced(account: SmallAccount, folder: Path) -> tuple[float, rebal.Result, Floats]:
    """The seconds, the result, and the shares after."""
    book = rebal.load_book(account.write(folder))
    seconds, result = timed(lambda: rebal.rebalance(book), 1)
    return seconds, result, account.after(result.trades) if result.has_trade_list else account.shares


def trial(peer: dict[str, Any], folder: Path) -> Trial:
    account = SmallAccount.seeded(peer["seed"])
    seconds, result, shares = rebalanced(account, folder)
    assert account.complies(shares) == (result.exit_code == 0), f"the audit differs on account {peer['seed']}"
    lists = [shares, None if peer["shares"] is None else np.array(peer["shares"], float)]
    losses = np.array([account.loss(one) if one is not None and account.complies(one) else np.nan for one in lists])
    best, is_utility, bound = np.fmin(*losses), account.objective == "utility", result.summary["bound"]
    excess = (losses - best) / (_BASIS_POINT if is_utility else best / 100)
    is_beaten = bound is not None and losses[1] < (-bound if is_utility else bound) - _SAME_LOSS
    again = result.exit_code == 0 and bool((rebalanced(account.holding(shares), folder)[2] != shares).any())
    return Trial(result.status, seconds, excess[0], excess[1], peer["status"], is_beaten, again)


def run(args: argparse.Namespace) -> None:
    seeds = range(args.first_seed, args.first_seed + (3 if args.quick else args.accounts or ACCOUNTS))
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(scratch, "scip.jsonl") if args.quick or args.scip_lists is None else args.scip_lists
        peers = scip_lists(seeds, kept, SCIP_SECONDS / 5 if args.quick else SCIP_SECONDS)
        trials = [trial(peer, Path(scratch, str(peer["seed"]))) for peer in peers]
    known = [one for one in trials if not np.isnan([one.excess, one.scip_excess]).all()]
    print(f"A compliant list is known for {len(known)} of {len(trials)} accounts.\n")
    print_table(
        ["", "compliant lists", "within 1% (1 bp)", "within 5% (5 bp)", "worst"],
        [
            [name, np.isfinite(excess).sum(), (excess <= 1).sum(), (excess <= 5).sum(), f"{np.nanmax(excess):.2f}"]
            for name, excess in (
                ("rebal", np.array([one.excess for one in known])),
                ("SCIP", np.array([one.scip_excess for one in known])),
            )
        ],
    )
    statuses = Counter((one.status, one.scip_status) for one in trials)
    print_table(["rebal's status", "SCIP's", "accounts"], [[*both, n] for both, n in sorted(statuses.items())])
    times = np.percentile([one.seconds for one in trials], [50, 90, 100])
    print_table(["median time", "nine in ten within", "longest"], [[duration(one) for one in times]])
    print(f"Accounts in which SCIP has a list that beats rebal's bound: {sum(one.is_bound_beaten for one in trials)}.")
    print(f"Accounts in which a second run traded: {sum(one.trades_again for one in trials)}.\n")
