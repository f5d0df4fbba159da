"""Which securities, or which factors, a row is about."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, unique
from rebal.book.model import Rule
from rebal.findings import Finding, name_key, suggestion, symbol_key
from rebal.measures.base import Measure, Scope
from rebal.measures.counts import Above
from rebal.measures.thresholds import Threshold
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import BY_LABEL, BY_POSITION, BY_WILDCARD, TOTAL


@dataclass(frozen=True)
class Selection:
    scope: Scope
    level: int
    empty: bool = False


def select(rule: Rule, measure: Measure, view: PortfolioView) -> Selection:
    reference = view.reference(rule.versus)
    if rule.projection:
        return Selection(_factors(rule, measure, view, reference), TOTAL)
    market, column = view.market, name_key(rule.aggregation)
    each = rule.type.strip() in ("", "*")
    present = view.live if reference is None else view.live | (reference != 0)
    if measure.sees_all:
        present = present | _inside_funds(view)

    if column == "portfolio":
        if not each:
            raise Refusal("a portfolio row takes no Type. Clear it, or name a column under Aggregation.", "Type")
        if not isinstance(measure, Threshold | Above):
            return Selection(measure.covers(view, Scope.everything(view, reference, rule.model)), TOTAL)
        column = "position"
    # Cash is recognised without the column, so that one sheet also serves a broker's download.
    if not market.has_labels(column) and (column, name_key(rule.type)) != ("aggregation_label", "cash"):
        known = ["position", "portfolio", *market.book.securities.attributes.names]
        raise Refusal(
            f"the book has no column '{rule.aggregation}'.{suggestion(rule.aggregation, known)}", "Aggregation"
        )

    scope = _each_value(rule, view, column, present) if each else _named(rule, view, column, present)
    scope = replace(scope, reference=reference, model=rule.model)
    counted = measure.covers(view, scope)
    if len(scope.security) and not len(counted.security):
        market.warn(Finding(f"Row {rule.id} names only cash, which {measure.name} does not count.", rule.at("Type")))
    empty = not len(counted.security)
    if isinstance(measure, Above) or (rule.group and not isinstance(measure, Threshold)):
        return Selection(counted if len(counted) else replace(counted, subjects=np.array(["*"], object)), TOTAL, empty)
    security = unique(counted.security)
    singly = replace(counted, subjects=market.symbols[security], line=np.arange(len(security)), security=security)
    return Selection(singly, BY_WILDCARD if each else BY_POSITION if column == "position" else BY_LABEL, empty)


def _inside_funds(view: PortfolioView) -> Mask:
    inside, funds = np.zeros(view.market.size, bool), view.market.book.composites
    if funds is not None:
        inside[funds.security[view.live[funds.composite]]] = True
    return inside


def _each_value(rule: Rule, view: PortfolioView, column: str, present: Mask) -> Scope:
    market = view.market
    if column == "position":
        security = np.flatnonzero(present & ~market.cash)
        return Scope(market.symbols[security], np.arange(len(security)), security)
    labels = market.labels(column)
    kept = present[labels.security]
    used, line = np.unique(labels.label[kept], return_inverse=True)
    unlabelled = view.live & ~market.cash
    unlabelled[labels.security] = False
    if unlabelled.any():
        message = f"Row {rule.id} does not reach {market.named(unlabelled)}: their {rule.aggregation} is blank."
        market.warn(Finding(message, rule.at("Aggregation")))
    return Scope(np.array(labels.names, object)[used], line, labels.security[kept])


def _named(rule: Rule, view: PortfolioView, column: str, present: Mask) -> Scope:
    market, found = view.market, []
    whole = market.members(column, rule.type)
    for name in [rule.type] if len(whole) else [part.strip() for part in rule.type.split(";") if part.strip()]:
        members = market.members(column, name)
        if column == "position" and symbol_key(name) == "cash" and not present[members].any():
            members = np.flatnonzero(market.cash)
        found.append(members[present[members]])
        if not len(found[-1]):
            market.warn(Finding(_nothing(rule, view, column, name, members), rule.at("Type")))
    security = found[0] if len(found) == 1 else np.unique(np.concatenate([np.empty(0, np.intp), *found]))
    return Scope(np.array([rule.type.strip()], object), np.zeros(len(security), np.intp), security)


def _nothing(rule: Rule, view: PortfolioView, column: str, name: str, members: Ints) -> str:
    said = f"Row {rule.id}: the {rule.aggregation} '{name}' matches nothing"
    if len(members):
        return f"{said} that {'an account' if view.name else 'the book'} holds or may buy."
    return f"{said}.{suggestion(name, view.market.values_of(column))}"


def _factors(rule: Rule, measure: Measure, view: PortfolioView, reference: Floats | None) -> Scope:
    market = view.market
    if not measure.takes_factors:
        raise Refusal(f"{measure.name} has no meaning for a factor. Use an Aggregation, or another measure.")
    key = market.model_key(rule.model) if rule.model else market.model_key(rule.projection, "Projection")
    model = market.book.risk_models[key]
    if model.statistical or not model.factors:
        raise Refusal("the risk model has no named factors. Add a table exposures or factor_returns.", "Projection")
    places = {name_key(factor): place for place, factor in enumerate(model.factors)}
    if rule.type.strip() in ("", "*"):
        subjects, sets = list(model.factors), [np.array([place]) for place in range(len(places))]
    else:
        names = [rule.type] if name_key(rule.type) in places else [part.strip() for part in rule.type.split(";")]
        for name in names:
            if name_key(name) not in places:
                raise Refusal(f"the risk model has no factor '{name}'.{suggestion(name, model.factors)}", "Type")
        subjects, sets = [rule.type.strip()], [np.unique([places[name_key(name)] for name in names])]
    view.require(model.has_exposures, f"factor exposure ({model.place.file})", reference, model.gaps)
    present = view.live if reference is None else view.live | (reference != 0)
    exposures = np.concatenate([model.exposures[:, factors].sum(axis=1) * present for factors in sets])
    entries = np.flatnonzero(exposures != 0)
    line, security = np.divmod(entries, market.size) if len(sets) > 1 else (0 * entries, entries)
    return Scope(np.array(subjects, object), line, security, False, reference, key, tuple(sets), exposures[entries])
