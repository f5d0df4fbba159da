"""What a list would otherwise leave its reader to wonder at: its model, what set it off, its gains and its tax."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rebal.audit.plan_audit import Audit
from rebal.audit.post_trade import amounts
from rebal.engine.audited_result import AuditedResult, audit_holdings
from rebal.engine.diagnose.model_notes import model_notes
from rebal.engine.diagnose.phrases import listed
from rebal.findings import Finding
from rebal.measures.objectives import RATIOS
from rebal.measures.realised_gains import OfLots, gains_of_lots
from rebal.resolve.plan import table_place

# A tax of this share of the portfolio is about a year's alpha, which no objective should spend unawares.
_LARGE_TAX = 0.01
# Funds carry a frozen or written-down security at a cent or less, which is no price to buy at.
_TOKEN_PRICE, _MULTIPLIED = 0.0101, 10.0


def remarks(answer: AuditedResult) -> Iterator[str]:
    """Notes on the list of a run. A tax that the objective overlooks, or a price it should not trust, is a warning."""
    if not answer.has_trades or (answer.solved is None and not answer.said):  # no list, or one that is only checked
        return
    yield from model_notes(answer.audit)
    if answer.solved is not None:
        _warn_of_tax(answer.audit)
        _warn_of_token_prices(answer.audit)
        if all(view.settings.only_if_breached for view in answer.plan.unit.views()):
            yield _trigger(answer.audit)


def _trigger(audit: Audit) -> str:
    today, unit = audit_holdings(audit.plan), audit.plan.unit
    causes = ["there is a cash flow"] if any(view.cash_flow for view in unit.views()) else []
    subjects: dict[str, list[str]] = {}
    for row in today.rows:
        found = row.limit.measure.subjects(row.limit.scope)[row.status == "breached"]
        subjects.setdefault(row.limit.rule.id, []).extend(found)
    for row_id in today.ids("breached"):
        which = listed(dict.fromkeys(name for name in subjects.get(row_id, ()) if name != "portfolio"), 5)
        causes.append(f"row {row_id} is breached today" + (f" ({which})" if which else ""))
    names = [view.name for view in unit.first if view.name]
    who = f"Accounts {listed(names)} are" if len(names) > 1 else f"Account {names[0]} is" if names else "The account is"
    return f"{who} traded, under only_if_breached, as {listed(causes)}."


def _warn_of_tax(audit: Audit) -> None:
    plan, unit = audit.plan, audit.plan.unit
    if plan.objective.name == "utility" or plan.objective.tax_weight or not unit.has_lots:
        return
    pooled = unit.pooled[0]
    if audit.tax(pooled) < _LARGE_TAX * pooled.base or any(isinstance(one.measure, OfLots) for one in plan.limits):
        return
    if (tax := audit.tax(pooled) - audit_holdings(plan).tax(pooled)) >= _LARGE_TAX * pooled.base:
        way = "Set after_tax" if plan.objective.name in ("max_return", *RATIOS) else "Use the objective utility"
        message = (
            f"The list causes {tax:,.0f} of tax, {tax / pooled.base:.1%} of the portfolio, and the objective "
            f"{plan.objective.name} does not weigh it. {way}, or add a row that caps `tax` or `gain`."
        )
        unit.market.warn(Finding(message, table_place(unit.market.book, "settings"), "tax_ignored"))


def _warn_of_token_prices(audit: Audit) -> None:
    """A forward has a price but no value per unit, since its value is only its running gain."""
    market = audit.plan.unit.market
    unit, price = market.book.securities.unit_value, market.book.securities.price
    is_token = ((unit < _TOKEN_PRICE) | (np.isnan(unit) & (price > 0))) & ~market.cash
    for view in audit.plan.unit.first if is_token.any() else ():
        bought = amounts(view, audit.orders[view])
        if (grown := is_token & (view.value != 0) & (bought > _MULTIPLIED * np.abs(view.value))).any():
            message = (
                f"The list spends {bought[grown].sum():,.0f} on {market.named(grown)}, over {_MULTIPLIED:g} times what "
                "is held. A price of a cent or less is often a token for a frozen security, and a forward's value is "
                "only its gain. To leave such lines alone, name them in the setting `unmanaged`."
            )
            market.warn(Finding(message, table_place(market.book, "holdings"), "token_price"))


def realised_gain(answers: Sequence[AuditedResult]) -> tuple[float | None, list[str]]:
    """What the sales gain, and a note on it: by the lots where there are some, else at the holdings' average cost."""
    gain, known, averaged, unknown = 0.0, False, False, list[str]()
    for audit, view in ((one.audit, view) for one in answers for view in one.plan.unit.first):
        holder, ledger = view.holder, audit.weights[view].ledger
        if ledger is not None and holder.lots is not None:
            gain, known = gain + float(gains_of_lots(audit.weights[view]).sum()), True
        elif holder.average_cost is not None:
            sold = np.minimum(-amounts(view, audit.orders[view]), view.value).clip(0) * ~view.market.cash
            with np.errstate(divide="ignore", invalid="ignore"):
                gains = (sold * (1 - holder.average_cost / view.market.book.securities.unit_value))[sold > 0]
            unknown += view.market.symbols[sold > 0][np.isnan(gains)].tolist()
            gain, known, averaged = gain + float(np.nansum(gains)), True, averaged or not np.isnan(gains).all()
    if not averaged or (round(gain) == 0 and not unknown):
        return (gain if known and not unknown else None), []
    note = f"The sales realise a {'gain' if gain >= 0 else 'loss'} of about {abs(gain):,.0f}, at average cost"
    return gain, [note + (f", apart from {listed(dict.fromkeys(unknown))} with no cost basis." if unknown else ".")]
