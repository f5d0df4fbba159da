"""A portfolio rebalancer driven by spreadsheets.

result = rebal.rebalance(rebal.load_book("my_book"))
result.write("results")
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rebal.findings import BookError
from rebal.version import __version__

if TYPE_CHECKING:
    from rebal.api import (
        Book,
        OutputError,
        Result,
        apply,
        check,
        convert,
        explain,
        frontier,
        load_book,
        orders,
        rebalance,
        to_cvxpy,
    )
    from rebal.backtesting.replay import backtest

__all__ = [
    "Book",
    "BookError",
    "OutputError",
    "Result",
    "__version__",
    "apply",
    "backtest",
    "check",
    "convert",
    "explain",
    "frontier",
    "load_book",
    "orders",
    "rebalance",
    "to_cvxpy",
]


def __getattr__(name: str) -> Any:
    # pandas and numpy load on first use, so that `rebal --help` is instant.
    if name not in __all__:
        raise AttributeError(f"module 'rebal' has no attribute {name!r}")
    if name == "backtest":
        from rebal.backtesting.replay import backtest

        return backtest
    from rebal import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
