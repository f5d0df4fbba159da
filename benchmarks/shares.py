"""Whole shares in 200 seeded accounts of 17 to 500 names, worth 5,000 to 500,000, beside SCIP.

Both lists are judged by the benchmark's own arithmetic. The best known is the better of the two, and the excess over it
is a share of the objective, or under `utility` is in basis points. SCIP has 10 s of CPU for each account. Its lists are
kept in the folder that the environment variable SCIP_LISTS names, so that it need run only once. With RUN_AGAIN set,
each list is applied and the book is run a second time. rebal's time is a whole `rebalance` of a loaded book.
"""

from __future__ import annotations

import argparse
import json
import os
import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import rebal
from benchmarks.common.measure import duration, print_table, timed
from benchmarks.common.small_accounts import SmallAccount
from rebal.arrays import Floats

ACCOUNTS, SCIP_SECONDS = 200, 10.0
_BASIS_POINT = 1e-4


@dataclass(frozen=True)
class Trial:
    status: str
    seconds: float
    excess: float  # over the best known, in percent or basis points; NaN without a compliant list
    scip_excess: float
    scip_status: str
    trades_again: bool


def scip_list(seed: int, folder: Path, seconds: float = SCIP_SECONDS) -> dict[str, Any]:
    path = folder / f"{seed}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(SmallAccount.seeded(seed).by_scip(seconds)))
    return dict(json.loads(path.read_text()))


def rebalanced(account: SmallAccount, folder: Path) -> tuple[float, rebal.Result, Floats]:
    """The seconds, the result, and the shares after."""
    book = rebal.load_book(account.write(folder))
    seconds, result = timed(lambda: rebal.rebalance(book), 1)
    shares = account.shares.copy()
    for trade in [] if result.status == "infeasible" else result.trades.to_dict("records"):
        place = int(trade.get("account", "a0")[1:]), int(trade["symbol"][1:])
        shares[place] += trade["quantity"] * (1 if trade["side"] == "buy" else -1)
    return seconds, result, shares


def trial(seed: int, folder: Path, peer: dict[str, Any], *, again: bool) -> Trial:
    account = SmallAccount.seeded(seed)
    seconds, result, shares = rebalanced(account, folder)
    assert account.complies(shares) == (result.exit_code == 0), f"the audit and the benchmark differ on account {seed}"
    lists = [shares, None if peer["shares"] is None else np.array(peer["shares"], float)]
    losses = np.array([account.loss(one) if one is not None and account.complies(one) else np.nan for one in lists])
    best = np.fmin(*losses)
    excess = (losses - best) / (_BASIS_POINT if account.objective == "utility" else best / 100)
    if again := again and result.exit_code == 0:
        applied = replace(account, shares=shares, cash=(account.values - shares @ account.price).round(2))
        again = bool((rebalanced(applied, folder)[2] != shares).any())
    return Trial(result.status, seconds, excess[0], excess[1], peer["status"], again)


def run(args: argparse.Namespace) -> None:
    count, seconds = (4, 1.0) if args.quick else (ACCOUNTS, SCIP_SECONDS)
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(scratch if args.quick else os.environ.get("SCIP_LISTS", scratch))
        again = args.quick or "RUN_AGAIN" in os.environ
        trials = [trial(n, Path(scratch, str(n)), scip_list(n, kept, seconds), again=again) for n in range(count)]
    known = [one for one in trials if not np.isnan([one.excess, one.scip_excess]).all()]
    print(f"A compliant list is known for {len(known)} of {count} accounts.\n")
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
    if again:
        print(f"A second run, on the holdings after the first, traded in {sum(one.trades_again for one in trials)}.\n")
