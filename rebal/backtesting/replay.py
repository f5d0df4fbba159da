"""`rebal.backtest`: from a book to the result of its backtest."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from rebal import api
from rebal.arrays import Dates
from rebal.backtesting.backtest_result import BacktestResult
from rebal.backtesting.moving_book import NOTIONAL, built, edition_dates, with_own_settings
from rebal.backtesting.performance import BacktestFigures, Performance
from rebal.backtesting.simulation import Trajectory
from rebal.backtesting.timeline import Timeline, between, price_dates
from rebal.backtesting.variants import AS_WRITTEN, Variant, frequency, simulated, variants_of
from rebal.book.load.build import Tables, tables_of
from rebal.book.load.read import read_tables
from rebal.book.model import Book
from rebal.book.readers.risk.history import read_history
from rebal.book.readers.risk.missing_risk import held_in
from rebal.engine.results.summary import summary_of
from rebal.findings import BookError, Finding, counted
from rebal.resolve.plan import resolve
from rebal.tables.dates import readings
from rebal.tables.finding_log import FindingLog

_WARM_UP = np.timedelta64(365, "D")
_COMPARED = (
    *("final_value", "total_return", "realised_risk", "realised_tracking_error", "predicted_tracking_error"),
    *("max_drawdown", "turnover", "cost", "tax", "harvested"),
)


def backtest(
    book: Book | api.Where,
    *,
    start: date | str | None = None,
    stop: date | str | None = None,
    every: str = "month",
    vary: str | None = None,
    values: Sequence[object] = (),
    without: str | Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    progress: Callable[[str], None] | None = None,
) -> BacktestResult:
    """What the book would have done over its table `prices`, run on `start` and then `every` day, week, month, ...

    `vary` with `values` tries a row's bound or a setting at other values, and `without` leaves rows out, one at a time.
    The result has `.summary`, `.history`, `.trades`, further `.tables`, and `.write(dir)`.
    """
    started = time.perf_counter()
    tables = tables_of(book) if isinstance(book, Book) else read_tables(book)
    first, last = _day(start, "--from"), _day(stop, "--to")
    latest = _on_last_date(tables, last)
    timeline, notes = _timeline(tables, latest, first, last, frequency(every))
    rows = [without] if isinstance(without, str) else list(without)
    base = Variant(AS_WRITTEN, tables_of(latest), timeline, strict=strict)
    variants = variants_of(base, latest.rules, vary, [str(value).strip() for value in values], rows)
    paths = list(simulated(variants, workers, scheduler, progress or (lambda _: None)))
    measured = [Performance(path) for path in paths]
    path, performance = paths[0], measured[0]
    frames = {
        "history": performance.history(),
        "trades": performance.trades(accounts=any(account.name for account in latest.accounts)),
        "years": performance.years(),
        "rows": performance.rows(),
    }
    if len(variants) > 1:
        frames |= _compared([variant.name for variant in variants], measured, timeline.dates)
    objectives = list(dict.fromkeys(day.objective for day in path.days.values() if day.objective))
    summary = summary_of(
        "completed",
        _verdict(timeline, performance),
        latest,
        dict.fromkeys([*tables.warnings, *path.warnings, *_warnings(path, performance, objectives)]),
        objective=", ".join(objectives) or None,
        trades=len(frames["trades"]),
        **performance.figures,
        start=str(timeline.dates[0]),
        every=timeline.every,
        statuses=dict(performance.statuses),
        risk_models=path.risk_models,
        notes=[*notes, *path.notes, *_caveats(tables, latest, performance.figures)],
        seconds=round(time.perf_counter() - started, 3),
    )
    summary["as_of"] = str(timeline.dates[-1])
    inputs = tuple(one.absolute() for one in (latest.path, *(source.path for source in latest.sources)))
    return BacktestResult("backtest", summary, frames, latest, inputs)


def read_for_backtest(path: api.Where, settings: Mapping[str, str] | None = None, **_: object) -> Book:
    """A book need not be fit to run today: its holdings may have no prices, or its files be years old."""
    return _on_last_date(read_tables(path, settings), None)


def _day(given: date | str | None, option: str) -> date | None:
    if given is None or isinstance(given, date):
        return given.date() if isinstance(given, datetime) else given
    if len(days := set(readings(str(given).strip()).values())) != 1:
        raise BookError(
            [Finding(f"{option}: '{given}' is not a date that can be read one way. Write it as 2024-06-28.")]
        )
    return days.pop()


def _on_last_date(tables: Tables, stop: date | None) -> Book:
    """The book at the end, when most is known. What is wrong with it then is wrong on every date."""
    if "prices" not in tables.entries:
        raise BookError([Finding("A backtest needs a table `prices`: a column of dates, and a column per symbol.")])
    log = FindingLog()
    history = tables.entries["prices"].once(read_history, log)
    log.raise_errors()
    assert history is not None
    return built(tables, between(history.dates, None, stop)[-1].item())


def _timeline(
    tables: Tables, latest: Book, start: date | None, stop: date | None, every: str
) -> tuple[Timeline, list[str]]:
    """Without a `start`, it is the first date with a benchmark and a price for all that is held.

    Where the book cannot yet be run as it is at the end, it waits a year for risk, or half the time if that is less.
    """
    dates, first_price = price_dates(latest)
    if start is not None:
        return Timeline(between(dates, start, stop), every), []
    held = held_in(latest) & ~np.isnat(first_price)
    begins = [*first_price[held].tolist(), *(days[0] for days in edition_dates(tables))]
    chosen = between(dates, max(begins, default=None), stop)
    with suppress(BookError):
        if not _needs_history(tables, chosen[0].item(), latest):
            return Timeline(chosen, every), []
    warmed = between(dates, None, stop)
    warmed = warmed[warmed >= warmed[0] + min(_WARM_UP, (warmed[-1] - warmed[0]) // 2)]
    if warmed[0] <= chosen[0] or len(warmed) < 2:
        return Timeline(chosen, every), []
    note = f"The prices before {warmed[0]} serve only to estimate risk. --from sets another start."
    return Timeline(warmed, every), [note]


def _needs_history(tables: Tables, day: date, latest: Book) -> bool:
    """Also raises `BookError` if it cannot be run on this day at all."""
    first = built(tables, day)
    if first.risk_models.keys() != latest.risk_models.keys() and not first.settings.objective:
        return True
    # An account may wait for its first deposit.
    resolve(with_own_settings(first, [{} if one.value.any() else {"cash_flow": NOTIONAL} for one in first.accounts]))
    return False


def _verdict(timeline: Timeline, performance: Performance) -> str:
    figures, dates = performance.figures, timeline.dates
    against = "" if figures["benchmark_return"] is None else f", and its benchmark {figures['benchmark_return']:z.2%}"
    missed = sum(performance.statuses[status] for status in ("relaxed", "breached"))
    troubles = [f"a row gave way on {missed:,}"] * bool(missed)
    troubles += [f"there was no list on {performance.without_list:,}"] * bool(performance.without_list)
    return (
        f"From {dates[0]} to {dates[-1]} the book returned {figures['total_return']:z.2%}{against}. "
        f"It was run on {counted(performance.runs, 'date')}{'; ' * bool(troubles)}{' and '.join(troubles)}."
    )


def _warnings(path: Trajectory, performance: Performance, objectives: list[str]) -> Iterator[Finding]:
    if performance.without_list:
        place, day = next((place, day) for place, day in path.days.items() if day.note)
        message = f"Nothing was traded on {counted(performance.without_list, 'date')} for want of a list."
        yield Finding(f"{message} The first is {path.dates[place]}: {day.note}", code="no_list")
    if len(objectives) > 1:
        message = f"The default objective changed from {objectives[0]} to {objectives[1]} on the way."
        yield Finding(f"{message} Give the setting `objective`.", code="default_objective")


def _caveats(tables: Tables, book: Book, figures: BacktestFigures) -> Iterator[str]:
    yield (
        "Prices are taken as adjusted for splits and dividends, and every trade is made at its date's price. "
        "Cash earns no interest, and nothing is paid for borrowing."
    )
    flatter = "Today's index members flatter the past, because the ones that failed are missing."
    if edition_dates(tables):
        yield f"{flatter} Check that the benchmark's earlier dates have those too."
    else:
        yield f"{flatter} A `date` column in the benchmark gives the members of each date."
    undated = ["risk model"] * any(model.origin.startswith("Given") for model in book.risk_models.values())
    undated += ["alphas"] * ("alpha" in book.securities.attributes and "alphas" not in tables.entries)
    undated += ["scenarios"] * (book.scenarios is not None)
    if undated:
        yield f"The same {' and '.join(undated)} served on every date, with whatever was known only later."
    if figures["tax"]:
        yield "Tax is counted, but not paid from the portfolio, so the returns are before tax."


def _compared(names: Sequence[str], measured: Sequence[Performance], dates: Dates) -> Mapping[str, pd.DataFrame]:
    lines: list[dict[str, Any]] = [
        {"variant": name, **{key: one.figures[key] for key in _COMPARED}, "dates_without_list": one.without_list}
        for name, one in zip(names, measured, strict=True)
    ]
    table = pd.DataFrame(lines).astype(dict.fromkeys(_COMPARED, float))
    table.insert(2, "value_gained", table["final_value"] - table["final_value"].iloc[0])
    returns = {name: one.index - 1 for name, one in zip(names, measured, strict=True)}
    return {"variants": table, "variant_returns": pd.DataFrame({"date": dates} | returns)}
