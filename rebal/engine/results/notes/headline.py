"""The first thing that a report says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from rebal.engine.audited_result import AuditedResult, breach_proven
from rebal.engine.diagnose.phrases import listed, rows_named, sentence
from rebal.findings import Finding, counted
from rebal.outcome import EXIT_CODES

_READY, _CHECK = "Ready to trade: ", "Check before trading: "
_BREACH = {
    True: " It is proven that no list meets every row.",
    False: " No list that meets every row was found, but one may exist.",
    None: "",
}


def book_verdict(command: str, status: str, answers: Sequence[AuditedResult], figures: Mapping[str, Any]) -> str:
    if not answers:
        return "Nothing to trade: the account is empty."
    stopped = [one for one in answers if not one.has_trades]
    if not stopped:
        return _with_trades(command, status, answers, None, figures)
    if len(answers) == 1:
        return f"No trade list. {stopped[0].said}"
    names = [view.name for one in stopped for view in one.plan.unit.first]
    others = (
        " The other accounts can be traded: `rebal batch` gives each its own list."
        if len(stopped) < len(answers)
        else ""
    )
    return f"No trade list, because of account{'s' * (len(names) > 1)} {listed(names)}. {stopped[0].said}{others}"


def account_verdict(command: str, status: str, answer: AuditedResult, account: str, figures: Mapping[str, Any]) -> str:
    return (
        _with_trades(command, status, [answer], account, figures)
        if answer.has_trades
        else f"No trade list. {answer.said}"
    )


def with_concerns(verdict: str, status: str, concerns: Sequence[Finding]) -> str:
    """A verdict on the rows, as it must read when the book itself may be wrong."""
    if not concerns or EXIT_CODES[status] not in (0, 4):
        return verdict
    codes = ", ".join(dict.fromkeys(one.code for one in concerns))
    doubt = f"{counted(len(concerns), 'concern')} about the book ({codes})"
    if verdict.startswith(_CHECK):
        return f"{verdict} There {'is' if len(concerns) == 1 else 'are'} also {doubt}."
    return f"{_CHECK}{doubt}. {verdict.replace(_READY, 'The list has ')}"


def _with_trades(
    command: str, status: str, answers: Sequence[AuditedResult], account: str | None, figures: Mapping[str, Any]
) -> str:
    def rows(state: str) -> list[str]:
        return list(dict.fromkeys(row for one in answers for row in one.audit.ids(state, account)))

    def clause(state: str, one: str, several: str) -> list[str]:
        ids = rows(state)
        return [f"{rows_named(ids)} {one if len(ids) == 1 else several}"] if ids else []

    count = figures["trades"]
    faults = clause("breached", "is breached", "are breached") + clause(
        "relaxed", "had to be relaxed", "had to be relaxed"
    )
    missed = _off_target(answers, account)
    periods = len(answers[0].plan.unit.pooled)
    trades = counted(count, "trade") + (f" in the first of {periods} periods" if periods > 1 else "")
    if command == "check":
        subject = f"After the {counted(count, 'trade')}" if count else "As the holdings stand"
        if faults:
            return f"{_CHECK}not compliant. {subject}, {' and '.join(faults)}."
        return f"Compliant. {subject}, every hard limit is met.{missed}"
    if faults:
        proof = _BREACH[breach_proven(answers) if rows("breached") else None]
        return f"{_CHECK}{' and '.join(faults)}.{proof} The list has {trades}."
    if not count and periods == 1:
        said = {one.said for one in answers}
        return (
            said.pop()
            if len(said) == 1 and all(said)
            else f"Nothing to trade: every hard limit is met as the holdings stand.{missed}"
        )
    return f"{_READY}{trades}, and every hard limit is met.{missed}"


def _off_target(answers: Sequence[AuditedResult], account: str | None) -> str:
    limits = [limit for one in answers for limit in one.audit.limits("slack", account) if limit not in one.rounded_off]
    said = ""
    for priced, how in ((False, "but within the slack"), (True, "at a penalty")):
        if ids := list(dict.fromkeys(limit.rule.id for limit in limits if limit.priced == priced)):
            said += f" {sentence(rows_named(ids))} {'is' if len(ids) == 1 else 'are'} off target, {how}."
    return said
