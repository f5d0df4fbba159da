"""Whether the lists in a folder of results are fit to send."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta
from math import isnan
from pathlib import Path

from rebal.book.fills.fill_file import Fill
from rebal.book.fills.run_results import RunResults
from rebal.findings import Place, name_key, symbol_key
from rebal.outcome import EXIT_CODES
from rebal.report.file_names import TRADES, WORKBOOK
from rebal.report.output_record import OutputRecord
from rebal.tables.finding_log import FindingLog, refusal

_OLD = timedelta(7)
_WEIGHTS = 1.03  # the most that holdings of weights alone add up to


def fit_to_send(
    runs: Sequence[RunResults], results: Path, log: FindingLog, *, force: bool, ready_only: bool
) -> list[RunResults]:
    """Those whose orders are to be written. Raises `BookError` if any is unfit, unless a flag says what to do then."""
    if not runs:
        raise refusal("This is not the folder of a run, a check or a finished batch.", Place(str(results)))
    faults = {run: fault for run in runs if (fault := _fault(run))}
    chosen = [run for run in runs if run.has_list and (force or run not in faults)]
    refused = not chosen or not (force or ready_only)
    for run, fault in faults.items():
        place = Place(run.path.relative_to(results).as_posix() if run.book else str(results))
        if refused:
            log.error(fault, place)
        else:
            log.warn(
                f"{fault} {'Its orders are written all the same' if run in chosen else 'It is left out'}.",
                place,
                code="not_ready",
            )
    if log.errors and any(run.has_list for run in runs):
        log.error(
            "To write the orders all the same, use --force." + " For the others alone, use --ready-only." * bool(chosen)
        )
    for run in chosen:
        if all(isnan(trade.units) for trade in run.trades) and run.trades and run.summary["value"] <= _WEIGHTS:
            log.error(
                "The holdings are only weights, so the trades have no size. Set base_value.", Place(str(run.path))
            )
    if chosen and (day := min(run.day for run in chosen)) < date.today() - _OLD:
        log.warn(f"The list is of {day}. Make sure that it was not traded already.", code="old_list")
    log.raise_errors()
    return chosen


def _fault(run: RunResults) -> str:
    """Why a list is not fit to send, if it is not."""
    summary, record = run.summary, OutputRecord.read(run.path)
    if not run.has_list:
        verdict = str(summary.get("verdict", ""))
        return verdict if verdict.startswith("No trade list") else f"There is no trade list. {verdict}".strip()
    if not summary.get("ready", EXIT_CODES.get(summary.get("status", "")) == 0):
        return f"The list is not ready. {summary.get('verdict', '')}"
    advice = "Test it with `rebal check BOOK --trades FILE`, and give the folder that the check writes."
    if TRADES in record.checksums and not record.is_unchanged(TRADES):
        return f"{TRADES} was changed after it was audited. {advice}"
    if WORKBOOK in record.checksums and (run.path / WORKBOOK).is_file() and not record.is_unchanged(WORKBOOK):
        edited = RunResults(run.path / WORKBOOK)
        if edited.has_list and _sizes(edited.trades) != _sizes(run.trades):
            return f"The trades in {WORKBOOK} were edited, and the orders come from {TRADES}. {advice}"
    return ""


def _sizes(trades: Sequence[Fill]) -> set[tuple[str, str, str]]:
    sizes = ((one, one.value if isnan(one.units) else one.units) for one in trades if one.is_done)
    return {(name_key(one.account), symbol_key(one.symbol), f"{size:.10g}") for one, size in sizes}
