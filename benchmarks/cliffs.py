"""Every objective and kind of measure, at 100 names and at 1,000, beside the same run with `solver` = clarabel.

The book is the market of `solve` with a cap on each name, in any amounts, and has 1,000 scenarios. An
objective has the whole mandate. A measure is one row beside `utility`, with a bound that binds: halfway from the best
portfolio's value back to today's, or else a tenth below it. Measures of shorts get a book that may short, and those of
gains get ten lots a name. Measures that differ only in their side or their unit are timed once. The times are one
`rebalance` of a loaded book under a `time_limit` of 8 s. A search ends at `gap` or at that limit, so its gap is given.
A time under 0.3 s is the least of three.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rebal
from benchmarks import tax
from benchmarks.common.market import Market, Row, mandate, market, scenarios, write_book
from benchmarks.common.measure import duration, print_table, rebalanced, timed
from rebal.book.settings import OBJECTIVES

_WHOLE, _SECTOR = {"Aggregation": "portfolio"}, {"Aggregation": "sector", "Type": "sector01", "Group": True}
_ACTIVE, _ISSUERS = {**_WHOLE, "Versus": "benchmark"}, {"Aggregation": "issuer", "Type": "*", "Group": True}
_EACH = {"Aggregation": "position", "Type": "*"}
_VALUE, _TIME_LIMIT, _SCENARIOS = tax.VALUE, 8, 1000
_QUICK = 0.3  # seconds; an import or a pause of the machine would swamp such a time
# By the kind of book: each measure, and the set that it is taken of. `holding` and `trade` are least sizes.
MEASURES: dict[str, dict[str, Row]] = {
    "long": {
        **dict.fromkeys(("weight", "look_through", "value", "quantity", "average:style01"), _SECTOR),
        **dict.fromkeys(("ratio:sector=sector02", "ratio:alpha/price", "risk_contribution", "risk_share"), _SECTOR),
        **dict.fromkeys(("sum:style00", "return", "net_return", "beta", "turnover", "buys", "trade_value"), _WHOLE),
        **dict.fromkeys(("trade_quantity", "cost", "top:10", "piecewise:steps", "quadratic:pairs"), _WHOLE),
        **dict.fromkeys(("gross", "risk", "factor_risk", "specific_risk"), _ACTIVE),
        **dict.fromkeys(("names", "trades", "overlap"), _WHOLE),
        **dict.fromkeys(("holding", "trade"), _EACH),
        "above:1": _ISSUERS,
    },
    "scenarios": dict.fromkeys(("shortfall", "mad"), _WHOLE),
    "short": dict.fromkeys(("short", "gross:price", "short_long", "net_gross", "short_turnover"), _WHOLE),
    "lots": dict.fromkeys(("tax", "gain", "gross_gain", "gross_loss"), _WHOLE),
}


@dataclass(frozen=True)
class _Book:
    world: Market
    folder: Path
    rows: list[Row]

    @staticmethod
    def of(kind: str, size: int, scratch: Path) -> _Book:
        world = tax.in_whole_shares(market(size)) if kind == "lots" else market(size)
        cap = {**mandate(world)[0], "lower_weight": -200 / size if kind == "short" else None}
        settings = {"time_limit": _TIME_LIMIT} | ({**tax.SETTINGS, "lot_size": 0} if kind == "lots" else {})
        issuers = {"issuer": [f"issuer{i // 2}" for i in range(size)]}
        folder = write_book(world, scratch / f"{kind}{size}", [], settings, value=_VALUE, attributes=issuers)
        if kind == "lots":
            tax.lots(world).to_csv(folder / "lots.csv", index=False)
        if kind == "scenarios":
            returns = scenarios(world, _SCENARIOS)
            np.savetxt(folder / "scenarios.csv", returns, "%.5f", ",", header=",".join(world.symbols), comments="")
        (folder / "steps.csv").write_text(f"symbol,weight,value\n*,0,0\n*,{1 / size},0\n*,1,1\n")
        some = world.symbols[:20]
        pd.DataFrame(np.eye(20) + 0.5, pd.Index(some, name="symbol"), some).to_csv(folder / "pairs.csv")
        pd.DataFrame({"composite": some[0], "symbol": some[1:], "weight": 1 / 19}).to_csv(
            folder / "composites.csv", index=False
        )
        return _Book(world, folder, [cap])

    def loaded(self, rows: Sequence[Row], **settings: object) -> rebal.Book:
        table = pd.DataFrame([{"Constraint": i, **row} for i, row in enumerate([*self.rows, *rows])])
        table.to_csv(self.folder / "constraints.csv", index=False)
        return rebal.load_book(self.folder, settings)

    def binding(self, measures: dict[str, Row]) -> dict[str, Row]:
        best = rebal.rebalance(self.loaded([]))
        best.trades.to_csv(self.folder.parent / "trades.csv", index=False)
        rows = [{**where, "Measure": name, "upper_weight": 1} for name, where in measures.items()]
        lines = rebal.check(self.loaded(rows), self.folder.parent / "trades.csv").compliance
        found = {}
        for number, row in enumerate(rows, len(self.rows)):
            name = str(row["Measure"])
            if name in ("holding", "trade"):
                found[name] = {**row, "lower_weight": 100 / self.world.size, "upper_weight": None}
                continue
            before, after = lines[lines["constraint"] == str(number)].iloc[0][["before", "after"]]
            bound = (before + after) / 2 if before < after or name == "net_gross" else after - abs(after) / 10
            found[name] = {
                **row,
                "upper_weight": None,
                "lower_weight" if name == "net_gross" else "upper_weight": bound,
            }
        return found


def run(args: argparse.Namespace) -> None:
    sizes = (30, 60) if args.quick else (100, 1000)
    header = [f"{size:,}{part}" for size in sizes for part in (" names", ", clarabel")]
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["objective or measure", *header, "worst ratio"], lines(sizes, Path(scratch)))


def lines(sizes: Sequence[int], scratch: Path, only: Sequence[str] = ()) -> Iterator[list[str]]:
    import clarabel  # noqa: F401
    import highspy  # noqa: F401
    import scipy.optimize
    import scipy.sparse.csgraph
    import scipy.sparse.linalg  # noqa: F401

    books = {kind: [_Book.of(kind, size, scratch) for size in sizes] for kind in MEASURES}
    for name in (name for name in OBJECTIVES if name in only or not only):
        own = books["scenarios" if name in ("min_shortfall", "min_mad") else "long"]
        yield _line(name, [(book, mandate(book.world)[1:]) for book in own], objective=name)
    for kind, measures in MEASURES.items():
        if measures := {name: where for name, where in measures.items() if name in only or not only}:
            rows = [book.binding(measures) for book in books[kind]]
            for name in measures:
                yield _line(name, [(book, [own[name]]) for book, own in zip(books[kind], rows, strict=True)])


def _line(name: str, cases: Sequence[tuple[_Book, Sequence[Row]]], **settings: object) -> list[str]:
    cells, ratios = [], []
    for book, rows in cases:
        seconds = []
        for solver in ("auto", "clarabel"):
            loaded = book.loaded(rows, solver=solver, **settings)
            took, result = timed(partial(rebalanced, loaded), 1)
            if took < _QUICK:
                took = min(took, *(timed(partial(rebalanced, loaded), 1)[0] for _ in range(2)))
            status, gap = result.status, result.summary["gap"]
            note = "no answer" if status == "failed" else f"gap {gap:.1%}" if status == "feasible" and gap else status
            cells.append(duration(took) + ("" if status == "optimal" else f" ({note})"))
            seconds.append(took)
        ratios.append(seconds[0] / seconds[1])
    return [f"`{name}`", *cells, f"{max(ratios):.2f}"]
