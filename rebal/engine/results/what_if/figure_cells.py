"""Cells for the report's figures: those of the summary, and the lines of Positions, Exposures and Risk."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from rebal.arrays import Floats, Ints, Mask, Texts
from rebal.audit.row_status import TOLERANCE
from rebal.engine.results.bond_terms import bond_terms
from rebal.engine.results.what_if.formula_builder import FormulaBuilder, NoFormula
from rebal.engine.results.what_if.portfolio_cells import PortfolioCells
from rebal.lazy_tables import Columns, columns_of
from rebal.live_model import NO_CELL, Link
from rebal.measures.base import Form, Scope
from rebal.measures.trading import Turnover
from rebal.portfolio.market import Refusal
from rebal.portfolio.risk_model import Risk
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums
from rebal.resolve.drift_bands import bands_of
from rebal.tolerances import SAME_NUMBER

Named: TypeAlias = dict[tuple[str, str], int]  # a line of a table, by its section or kind and its name -> its cell


class FigureCells:
    def __init__(self, cells: PortfolioCells, tables: Mapping[str, pd.DataFrame]) -> None:
        self._cells, self._builder, self._market = cells, cells.builder, cells.market
        self._tables = {
            name: {key: np.asarray(values) for key, values in columns_of(tables, name).items()}
            for name in ("positions", "exposures", "drift", "risk")
            if name in tables
        }
        self._accounts = list(cells.audits)
        units = (audit.plan.unit for audit in cells.audits.values())
        self._judged = list(dict.fromkeys(periods[0] for unit in units for periods in unit.judged))
        self._risks: dict[bytes, Named] = {}

    def summary(self) -> dict[str, int]:
        """Of all the accounts together."""
        cells, accounts, cash = self._cells, self._accounts, self._market.cash
        one = len(self._judged) == 1
        hold, base = cells.hold(self._judged[0]) if one else cells.combined(accounts), sum(a.base for a in accounts)
        amounts = np.concatenate([cells.amount[view][cells.listed[view]] for view in accounts])
        sums = {
            "cash_after": Sums.of(Kind.LINEAR, hold[cash], base),
            "names": Sums.of(Kind.ABOVE, hold[~cash]) + Sums.of(Kind.BELOW, hold[~cash]),
            "buy": Sums.of(Kind.RISE, amounts),
            "sell": Sums.of(Kind.FALL, amounts),
            "value": Sums.constants(sum(view.worth for view in accounts)),
        }
        if len(cells.cost) == len(accounts):
            sums["cost"] = Sums.total([Sums.of(Kind.LINEAR, cost) for cost in cells.cost.values()])
            if all(view.settings.costs_from_cash for view in accounts):
                sums["value"] -= sums["cost"]
        if all(view.has_alphas for view in accounts):
            parts = [Sums.of(Kind.LINEAR, cells.hold(a), a.attribute("alpha") * a.base / base) for a in accounts]
            sums["expected_return"] = Sums.total(parts)
        with suppress(Refusal, NoFormula):
            cells.require_one_balance(accounts)
            forms = [Turnover("turnover").form(cells.variables(a), Scope.everything(a), False) for a in accounts]
            sums["turnover"] = Sums.total([f.sums.times(a.base / base) for f, a in zip(forms, accounts, strict=True)])
        figures = dict(zip(sums, self._builder.define(Sums.stack(list(sums.values()))).tolist(), strict=True))
        figures |= self._bond_figures(hold)
        followed = [view.benchmark * view.base / base for view in self._judged if view.benchmark is not None]
        risks = self._risk(hold, np.sum(followed, axis=0) if len(followed) == len(self._judged) else None)[0]
        keys = {"risk": "Total risk", "tracking_error": "Tracking error", "beta": "Beta"}
        return figures | {key: risks["Portfolio", name] for key, name in keys.items() if ("Portfolio", name) in risks}

    def links(self) -> dict[tuple[str, str], Link]:
        links = self._positions()
        if "exposures" in self._tables:
            exposures = {view.name: self._exposures(view) for view in self._judged}
            links["exposures", "after"] = self._link("exposures", "kind", "after", exposures)
        if "drift" in self._tables:
            lines = {view.name: self._drift(view) for view in self._judged if view.target is not None}
            links["drift", "after"] = self._link("drift", "name", "after", lines)
        if "risk" in self._tables:
            risks = {view.name: self._risk(self._cells.hold(view), view.benchmark) for view in self._judged}
            for side, column in enumerate(("after", "active_after")):
                links["risk", column] = self._link("risk", "section", column, {n: r[side] for n, r in risks.items()})
        return links

    def _bond_figures(self, hold: Ints) -> dict[str, int]:
        """Averages over the securities that have the term. Cash counts, as 0, in the duration alone."""
        figures, cash = {}, self._market.cash
        for name, term in bond_terms(self._market).items():
            if term.dtype.kind == "f":
                known = np.isfinite(term) & (~cash | (name == "duration"))
                total = Sums.of(Kind.LINEAR, hold[known], term[known])
                form = Form(total, per=None if name == "duration" else Sums.of(Kind.LINEAR, hold[known]))
                figures[name] = int(self._builder.of_form(form)[0])
        return figures

    def _positions(self) -> dict[tuple[str, str], Link]:
        """How a change in cash is spread over several cash lines is left to the audit."""
        table, market = self._tables["positions"], self._market
        account, first = _accounts(table), _first_period(table)
        place = dict(zip(market.symbols.tolist(), range(market.size), strict=True))
        security = np.array([place.get(symbol, market.plain_cash) for symbol in table["symbol"].tolist()], np.intp)
        weight, base = np.full(len(table["symbol"]), NO_CELL), np.ones(len(table["symbol"]))
        for view in self._accounts:
            own = first & (account == view.name)
            weight[own], base[own] = self._cells.hold(view)[security[own]], view.base
            cash = own & market.cash[security]
            weight[cash] = self._cells.hold(view)[view.cash_line] if cash.sum() == 1 else NO_CELL
        securities = market.book.securities
        unit = np.where(market.cash, securities.quotes.rate, securities.unit_value)[security]
        scales = {"weight_after": np.ones(len(table["symbol"])), "value_after": base}
        scales["quantity_after"] = base / np.where(unit == 0, np.nan, unit)
        links = {}
        for column, scale in scales.items():
            offset = table[column].astype(float) - scale * self._builder.start[weight]
            offset[np.abs(offset) < SAME_NUMBER * np.abs(scale)] = 0.0
            links["positions", column] = Link(np.where(np.isfinite(offset), weight, NO_CELL), scale, offset)
        return links

    def _exposures(self, view: PortfolioView) -> Named:
        hold, market, named = self._cells.hold(view), self._market, Named()
        for kind in set(self._tables["exposures"]["kind"].tolist()) - {"factor"}:
            labels = market.labels(kind)
            sums = Sums.of(Kind.LINEAR, hold[labels.security], row=labels.label, count=len(labels.names))
            named |= _named(kind, labels.names, self._builder.define(sums))
        models = market.book.risk_models
        for key, model in ((key, model) for key, model in models.items() if model.factors and not model.statistical):
            with suppress(NoFormula), self._builder.attempt():
                names = [f"{key}: {name}" if key and len(models) > 1 else name for name in model.factors]
                named |= _named("factor", names, self._builder.project(hold, model.exposures, np.zeros(len(names))))
        return named

    def _drift(self, view: PortfolioView) -> Named:
        """As `Bands.held`, with the reserve. A line has no section, so its name stands for that too."""
        bands = bands_of(self._cells.audits[(view.members or (view,))[0]].plan, view)
        lines, count = bands.target.lines, len(bands.names)
        security, line = np.append(lines.security, bands.own), np.append(lines.line, np.arange(len(lines), count))
        share = np.append(lines.share, np.ones(len(bands.own)))
        sums = Sums.of(Kind.LINEAR, self._cells.hold(view)[security], share, row=line, count=count)
        cells = self._builder.define(sums.plus(bands.held(view.investable.reserve)))
        return {(name, name): cell for name, cell in zip(bands.names.tolist(), cells.tolist(), strict=True)}

    def _risk(self, hold: Ints, benchmark: Floats | None) -> tuple[Named, Named]:
        """The lines of the Risk sheet for the portfolio, and for its difference from the benchmark."""
        total, active = (self._risk_parts(hold, reference) for reference in (np.zeros(len(hold)), benchmark))
        if total and active:
            total = total | {("Portfolio", "Tracking error"): active["Portfolio", "Total risk"]}
            assert benchmark is not None
            covariances = self._market.risk().covariances(benchmark)
            if (variance := benchmark @ covariances) > 0:
                beta = Sums.of(Kind.LINEAR, hold, covariances / variance)
                with suppress(NoFormula), self._builder.attempt():
                    whole, excess = self._builder.define(Sums.stack([beta, beta.plus(-1)])).tolist()
                    total, active = total | {("Portfolio", "Beta"): whole}, active | {("Portfolio", "Beta"): excess}
        return total, active

    def _risk_parts(self, hold: Ints, reference: Floats | None) -> Named:
        if reference is None or not self._market.has_risk:
            return {}
        if (key := hold.tobytes() + reference.tobytes()) not in self._risks:
            self._risks[key] = {}
            with suppress(NoFormula), self._builder.attempt():
                self._risks[key] = _decomposition(self._builder, self._market.risk(), hold, reference)
        return self._risks[key]

    def _link(self, name: str, section: str, column: str, cells: Mapping[str, Named]) -> Link:
        """A line is linked only if its cell gives the figure that the table has."""
        table = self._tables[name]
        lines = zip(_accounts(table).tolist(), table[section].tolist(), table["name"].tolist(), strict=True)
        cell = np.array([cells.get(account, {}).get((kind, label), NO_CELL) for account, kind, label in lines], np.intp)
        agrees = np.abs(self._builder.start[cell] - table[column].astype(float)) <= TOLERANCE
        return Link(np.where(agrees, cell, NO_CELL), np.ones(len(cell)), np.zeros(len(cell)))


def _decomposition(builder: FormulaBuilder, risk: Risk, hold: Ints, reference: Floats) -> Named:
    """With the loadings f = X'(h - reference), factor k adds f[k] (F f)[k] to the variance, and that / risk to risk."""
    loadings = builder.project(hold, risk.exposures, reference @ risk.exposures)
    pulls = builder.project(loadings, risk.factor_covariance, np.zeros(len(loadings)))
    by_factor, specific = builder.products(loadings, pulls), Sums.of(Kind.SQUARE, hold, risk.own, reference)
    if risk.mixed is not None:
        mixed = risk.mixed.tocoo()
        shared = Sums.of(Kind.LINEAR, hold[mixed.col], mixed.data, row=mixed.row, count=mixed.shape[0])
        specific += Sums.of(Kind.SQUARE, builder.define(shared.plus(-(risk.mixed @ reference))))
    parts = builder.define(Sums.stack([Sums.of(Kind.LINEAR, by_factor), specific]))
    risks = builder.roots(np.append(builder.define(Sums.of(Kind.LINEAR, parts)), parts))
    named = _named("Portfolio", ["Total risk", "Factor risk", "Specific risk"], risks)
    if risk.has_factors:
        shares = builder.quotients(np.append(by_factor, parts[1]), np.full(len(by_factor) + 1, risks[0]))
        named |= _named("Factor", [*risk.model.factors, "Specific"], shares)
    return named


def _named(section: str, names: Sequence[str], cells: Ints) -> Named:
    return {(section, name): cell for name, cell in zip(names, cells.tolist(), strict=True)}


def _accounts(table: Columns) -> Texts:
    return table.get("account", np.full(len(next(iter(table.values()))), "", object))


def _first_period(positions: Columns) -> Mask:
    return np.asarray(positions.get("period", np.full(len(positions["symbol"]), 1)).astype(str) == "1")
