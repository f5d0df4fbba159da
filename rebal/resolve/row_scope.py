"""Which securities, or which factors, a row is about."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, unique
from rebal.book.model import ClassTarget, Rule
from rebal.findings import Finding, name_key, suggestion, symbol_key
from rebal.measures.base import Measure, Scope
from rebal.measures.counts import Above
from rebal.measures.thresholds import Threshold
from rebal.portfolio.market import Refusal
from rebal.portfolio.model_lines import through_funds, with_substitutes
from rebal.portfolio.target import Target
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import BY_LABEL, BY_POSITION, BY_WILDCARD, TOTAL


@dataclass(frozen=True)
class Selection:
    scope: Scope
    level: int
    empty: bool = False
    model_line: Ints | None = None  # see `Limit.model_line`


def select(rule: Rule, measure: Measure, view: PortfolioView) -> list[Selection]:
    """A weight versus a model is taken of the model's lines, so a row may reach both securities and shared lines."""
    selection, target = _select(rule, measure, view), view.versus(rule.versus)
    if target is not None and selection.level in (BY_LABEL, BY_WILDCARD) and view.unmanaged.any():
        security = selection.scope.security  # a band around the model is on what the model applies to
        managed = security[~view.unmanaged[security] | target.grouped[security]]
        selection = replace(selection, scope=_singly(selection.scope, view, managed if len(managed) else security))
    if target is None or not len(target.lines) or measure.name != "weight" or rule.projection or selection.scope.whole:
        return [selection]
    if selection.level == TOTAL:
        return [_as_the_model_counts(rule, selection, target)]
    scope, lines = selection.scope, target.lines
    chosen = np.zeros(len(lines), bool)
    chosen[lines.line[np.isin(lines.security, scope.security)]] = True
    # The part of a fund that is in no class has no target of its own, and a relative band would sell the whole fund.
    chosen &= ~target.remainders
    singly = _singly(scope, view, scope.security[~target.grouped[scope.security]])
    shared = Selection(Scope.of_lines(target, chosen, rule.model), selection.level, False, np.flatnonzero(chosen))
    return [one for one in (replace(selection, scope=singly), shared) if len(one.scope)] or [selection]


def _as_the_model_counts(rule: Rule, selection: Selection, target: Target) -> Selection:
    """Totals in which a substitute is in the groups of the security that it counts as, and funds span classes."""
    scope, market = selection.scope, target.investable.market
    entries = (scope.line, scope.security, np.ones(len(scope.line)))
    classes = {name_key(one.value): n for n, one in enumerate(target.classes) if _is_by(rule, one)}
    if classes:
        entries = through_funds(market, scope.line, scope.security)
    line, security, share = with_substitutes(*entries, target.investable.head)
    order, unmet = np.argsort(line, kind="stable"), np.append(target.unmet, 0.0)
    scope = replace(scope, line=line[order], security=security[order], exposure=share[order])
    lacking = unmet[[classes.get(name_key(subject), -1) for subject in scope.subjects]]
    return replace(selection, scope=replace(scope, unmet=lacking))


def _is_by(rule: Rule, line: ClassTarget) -> bool:
    return name_key(rule.aggregation) == name_key(line.column)


def _singly(scope: Scope, view: PortfolioView, security: Ints) -> Scope:
    return replace(scope, subjects=view.market.symbols[security], line=np.arange(len(security)), security=security)


def _select(rule: Rule, measure: Measure, view: PortfolioView) -> Selection:
    reference = view.reference(rule.versus)
    if rule.projection:
        return Selection(_factors(rule, measure, view, reference), TOTAL)
    market, column = view.market, name_key(rule.aggregation)
    each = rule.type.strip() in ("", "*")
    present = view.live if reference is None else view.live | (reference != 0)
    target = view.versus(rule.versus) if measure.name == "weight" else None
    if target is not None and len(target.lines):
        present = present | target.grouped
    if measure.sees_all or (rule.group and target and any(_is_by(rule, one) for one in target.classes)):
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
        message = f"Row {rule.id} names only cash, which {measure.name} does not count."
        market.warn(Finding(message, rule.at("Type"), "empty_row"))
    empty = not len(counted.security)
    if isinstance(measure, Above) or (rule.group and not isinstance(measure, Threshold)):
        return Selection(counted if len(counted) else replace(counted, subjects=np.array(["*"], object)), TOTAL, empty)
    singly = _singly(counted, view, unique(counted.security))
    return Selection(singly, BY_WILDCARD if each else BY_POSITION if column == "position" else BY_LABEL, empty)


def _inside_funds(view: PortfolioView) -> Mask:
    inside, funds = np.zeros(view.market.size, bool), view.market.book.composites
    if funds is not None:
        inside[funds.security[view.live[funds.composite]]] = True
    return inside


def _counts_through_others(view: PortfolioView, by_class: bool) -> Mask:
    """Substitutes, and among classes the funds, which need no label of their own."""
    market = view.market
    indirect = np.zeros(market.size, bool) if view.counts_as is None else view.counts_as != np.arange(market.size)
    if by_class and market.book.composites is not None:
        indirect[market.book.composites.composite] = True
    return indirect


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
    if rule.group and (target := view.versus(rule.versus)) is not None:
        unlabelled &= ~(target.grouped & _counts_through_others(view, any(_is_by(rule, one) for one in target.classes)))
    if unlabelled.any():
        message = f"Row {rule.id} does not reach {market.named(unlabelled)}: their {rule.aggregation} is blank."
        market.warn(Finding(message, rule.at("Aggregation"), "blank_label"))
    return Scope(np.array(labels.names, object)[used], line, labels.security[kept])


def _named(rule: Rule, view: PortfolioView, column: str, present: Mask) -> Scope:
    market, found = view.market, []
    whole = market.members(column, rule.type)
    for name in [rule.type] if len(whole) else [part.strip() for part in rule.type.split(";") if part.strip()]:
        members = market.members(column, name)
        if column == "position" and symbol_key(name) == "cash" and not present[members].any():
            members = np.flatnonzero(market.cash)
        found.append(members[present[members]])
        # One sheet serves all the accounts of a book, and another of them may be the one that the row is for.
        if not len(found[-1]) and not (len(members) and view.name and not view.members):
            market.warn(Finding(_nothing(rule, view, column, name, members), rule.at("Type"), "empty_row"))
    security = found[0] if len(found) == 1 else np.unique(np.concatenate([np.empty(0, np.intp), *found]))
    return Scope(np.array([rule.type.strip()], object), np.zeros(len(security), np.intp), security)


def _nothing(rule: Rule, view: PortfolioView, column: str, name: str, members: Ints) -> str:
    said = f"Row {rule.id}: the {rule.aggregation} '{name}' matches nothing"
    if len(members):
        return f"{said} that the book holds or may buy."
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
