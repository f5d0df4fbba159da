"""An account's line on the morning's page."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rebal.batch.jobs import AccountLine, Done
from rebal.book.model import Book
from rebal.engine.diagnose.phrases import sentence
from rebal.outcome import Outcome
from rebal.report.digest import missed_rows
from rebal.report.formatting import known
from rebal.report.render import render

FIGURES = ("value", "trades", "turnover", "cost", "tax", "tracking_error")
_MOST_REASONS = 3
_LONGEST_REASON = 600


def ready_word(ready: bool) -> str:
    return "yes" if ready else "no"


def failed(account: str, reason: str) -> AccountLine:
    return AccountLine(account, "failed", reason, 0, True, (None,) * len(FIGURES), "", "")


def unanswered(status: str, errors: Iterable[str], book: Book | None = None, accounts: Sequence[str] = ("",)) -> Done:
    """The results of an account that is 'invalid' or 'failed'. Publishing them withdraws its last trade list."""
    from rebal.engine.results.summary import without_answer

    outcome = without_answer("run", status, errors, book)
    return Done(render(outcome, Path(), xlsx=False), lines_of(outcome, accounts))


def lines_of(outcome: Outcome, accounts: Sequence[str] = ("",)) -> tuple[AccountLine, ...]:
    """A line for each account in the outcome. `accounts` names them where the outcome has no book."""
    summary, book = outcome.summary, outcome.book
    in_currency = book is None or book.in_currency
    warnings, concerns = summary.get("warnings", ()), summary.get("concerns", ())
    codes, base = ";".join(dict.fromkeys(one["code"] for one in concerns)), summary.get("base_currency") or ""

    def line(name: str, facts: Mapping[str, Any], reason: str) -> AccountLine:
        figures = {key: float(facts[key]) for key in FIGURES if known(facts.get(key))}
        if not in_currency:
            figures = {key: figures[key] for key in figures.keys() - {"value", "cost", "tax"}}
        shown = tuple(map(figures.get, FIGURES))
        return AccountLine(name, facts["status"], reason, len(warnings), in_currency, shown, codes, base)

    names = [each.name for each in book.accounts] if book else accounts
    own = {}
    if len(names) > 1 and outcome.has_trade_list:
        own = {facts["account"]: facts for facts in outcome.table("accounts").to_dict("records")}
    # Accounts that are solved together stand or fall together: a row on their sum is missed by all of them.
    each = [own.get(name, {} if len(names) > 1 else summary) for name in names]
    doubts = [one["message"] for one in concerns]
    trouble = _reason([*_troubles(outcome), *doubts]) if outcome.exit_code else ""
    remarks = list(dict.fromkeys([*doubts, *warnings, *summary.get("notes", ())]))
    return tuple(
        line(name, {**facts, "status": outcome.status}, trouble or _reason([facts.get("verdict", ""), *remarks]))
        for name, facts in zip(names, each, strict=True)
    )


def _troubles(outcome: Outcome) -> list[str]:
    verdict = str(outcome.summary.get("verdict", "")).removeprefix("No trade list. ")
    if outcome.has_trade_list:
        missed = [text if status == outcome.status else f"{status}: {text}" for status, text in missed_rows(outcome)]
        return list(map(sentence, missed)) or [verdict]
    conflicts = outcome.table("conflicts")
    return list(outcome.summary.get("errors", ())) or [verdict, *conflicts["advice"][conflicts["column"] != ""]]


def _reason(sentences: list[str]) -> str:
    sentences = [text if text.endswith((".", "?")) else f"{text}." for text in sentences if text]
    shown = " ".join(sentences[:_MOST_REASONS])
    if len(shown) > _LONGEST_REASON:
        shown = f"{shown[:_LONGEST_REASON]}..."
    more = len(sentences) - _MOST_REASONS
    return f"{shown} The report has {more:,} more." if more > 0 else shown
