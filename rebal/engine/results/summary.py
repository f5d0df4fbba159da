"""The content of summary.json."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date
from typing import Any, cast

from rebal.book.fills.trade_settings import trade_settings
from rebal.book.model import Book
from rebal.engine.results.money_facts import currency_notes, prices_as_of
from rebal.engine.results.notes.concerns import sort_warnings
from rebal.engine.results.notes.headline import with_concerns
from rebal.findings import Finding
from rebal.outcome import EXIT_CODES, Outcome
from rebal.summary_schema import Summary
from rebal.version import RESULT_FORMAT, __version__

_FIGURES = (
    *("objective", "objective_value", "bound", "gap", "value", "turnover", "cost", "tax", "tax_caused"),
    *("expected_return", "risk", "tracking_error", "names", "trades", "solver", "seconds"),
)
_LACKING = {"check": "Nothing was checked", "frontier": "No frontier", "explain": "Nothing to explain"}


def summary_of(status: str, verdict: str, book: Book | None, warnings: Iterable[Finding] = (), **more: Any) -> Summary:
    """Every documented key is there, null where it has no value. `more` holds further keys of `Summary`."""
    sorted_warnings = sort_warnings(book, warnings)
    concerns, standing = sorted_warnings.concerns, sorted_warnings.standing
    summary: Summary = {
        "format": RESULT_FORMAT,
        "version": __version__,
        "status": status,
        "verdict": with_concerns(verdict, status, concerns),
        "ready": EXIT_CODES[status] == 0 and not concerns,
        **cast("Summary", dict.fromkeys(_FIGURES)),
        "breach_proven": None,
        "conflict": [],
        "notes": [],
        "errors": [],
        "warnings": list(map(str, standing)),
        "warning_codes": [one.code for one in standing],
        "concerns": [{"code": one.code, "message": str(one), "acknowledge": one.acknowledgement} for one in concerns],
        **cast("Summary", more),
    }
    summary["notes"] += [f"Acknowledged ({one.acknowledgement}): {one}" for one in sorted_warnings.acknowledged]
    summary["as_of"] = (book.settings.as_of or date.today()).isoformat() if book else None
    summary["prices_as_of"] = prices_as_of(book) if book else None
    summary["base_currency"] = (book.securities.quotes.base_currency or None) if book else None
    summary["notes"] += currency_notes(book) if book else []
    if book and book.risk_models:
        summary.setdefault("risk_models", {name: model.origin for name, model in book.risk_models.items()})
    summary["trade_settings"] = {one.name: trade_settings(one.settings) for one in (book.accounts if book else ())}
    summary["inputs"] = [
        {"table": one.table, "file": one.path.name, "sheet": one.sheet, "sha256": one.checksum}
        for one in (book.sources if book else ())
    ]
    return summary


def without_answer(command: str, status: str, errors: Iterable[Finding | str], book: Book | None = None) -> Outcome:
    """The outcome of a run that is `invalid` or has `failed`."""
    said = list(map(str, errors))
    problems = "a problem" if len(said) == 1 else f"{len(said):,} problems"
    cause = f"{problems} must be put right first" if status == "invalid" else "the run failed"
    verdict = f"{_LACKING.get(command, 'No trade list')}: {cause}."
    return Outcome(command, summary_of(status, verdict, book, book.warnings if book else (), errors=said), {}, book)
