"""The lines of a model that several securities count towards: classes, and funds with their substitutes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts, join, totals
from rebal.book.model import ClassTarget
from rebal.findings import BookError, Finding, name_key, suggestion, symbol_key
from rebal.portfolio.market import Market
from rebal.tolerances import SAME_NUMBER

# Of two mixes that are as near to the model, the one with less trading wins. A step in preference weighs 1.
CHURN = 1e-3


@dataclass(frozen=True)
class ModelLines:
    """Security `security[i]` counts towards line `line[i]` with the share `share[i]` of its weight. Sorted by line.

    A security is either in none of these lines, and is then a line of its own, or its shares add up to 1.
    """

    names: Texts
    weights: Floats  # each line's target
    line: Ints
    security: Ints
    share: Floats
    rank: Ints  # per entry: 0 is bought, and a line's highest is sold first

    def __len__(self) -> int:
        return len(self.names)

    def total(self, weights: Floats | Mask) -> Floats:
        """What a portfolio holds of each line."""
        return totals(self.line, self.share * weights[self.security], len(self))

    @cached_property
    def trading_costs(self) -> tuple[Floats, Floats]:
        """Per entry, the price of buying and of selling a unit of its security, in steps of preference."""
        last = np.zeros(len(self), np.intp)
        np.maximum.at(last, self.line, self.rank)
        return self.share * (CHURN + self.rank), self.share * (CHURN + last[self.line] - self.rank)


NO_LINES = ModelLines(*(np.empty(0, kind) for kind in (object, float, np.intp, np.intp, float, np.intp)))


def heads_of(market: Market, named: Mask | None, held: Mask) -> Ints | None:
    """Per security, the one that it counts as. One that the model names is itself. None if there is no such column."""
    if not market.has("counts_as"):
        return None
    texts, itself = market.book.securities.attributes.texts("counts_as"), np.arange(market.size)
    head, errors = itself.copy(), []
    for one in np.flatnonzero((texts != "") & ~market.cash & (True if named is None else ~named)):
        head[one] = market.index.get(symbol_key(texts[one]), one)
        if symbol_key(texts[one]) not in market.index and held[one]:
            said = f"{market.symbols[one]} counts as '{texts[one]}', which is not in the book."
            errors.append(Finding(f"{said}{suggestion(texts[one], market.symbols)} Give counts_as one symbol."))
    first = head
    for _ in range(market.size.bit_length()):  # each round doubles the length of the chains that are followed
        head = head[head]
    if (circular := first[head] != head).any():
        errors.append(Finding(f"{market.named(circular)} count as each other. Clear counts_as for the one to buy."))
    if errors:
        raise BookError(errors)
    return head


def through_funds(market: Market, line: Ints, security: Ints) -> tuple[Ints, Ints, Floats]:
    """Sets of securities, with each fund in `composites` replaced by the share of it that is in each set.

    What a fund holds that is in none of the sets goes where the fund itself is listed, if anywhere.
    """
    funds = market.book.composites
    if funds is None:
        return line, security, np.ones(len(line))
    order = np.argsort(funds.security, kind="stable")
    entry, place = join(security, funds.security[order])
    fund, share = funds.composite[order[place]], funds.weight[order[place]]
    rest = 1 - totals(fund, share, market.size)[security]
    return _merged(np.append(line, line[entry]), np.append(security, fund), np.append(rest.clip(0), share), market.size)


def with_substitutes(line: Ints, security: Ints, share: Floats, head: Ints | None) -> tuple[Ints, Ints, Floats]:
    """Sets of securities in which each substitute stands wherever the security that it counts as does."""
    if head is None:
        return line, security, share
    order = np.argsort(head, kind="stable")
    entry, place = join(security, head[order])
    return line[entry], order[place], share[entry]


def _merged(line: Ints, security: Ints, share: Floats, size: int) -> tuple[Ints, Ints, Floats]:
    pairs, place = np.unique(line * size + security, return_inverse=True)
    share = totals(place, share, len(pairs))
    kept = np.abs(share) > SAME_NUMBER
    return pairs[kept] // size, pairs[kept] % size, share[kept]


def model_lines(
    market: Market, named: Floats, classes: Sequence[ClassTarget], head: Ints | None, managed: Mask
) -> ModelLines:
    """`named` holds the weights of the model's symbols, and `managed` the securities that the model applies to."""
    counts_as = np.arange(market.size) if head is None else head
    substitute = (counts_as != np.arange(market.size)) & managed
    if not classes and not substitute.any():
        return NO_LINES
    line, security, share = _class_members(market, classes)
    unnamed = named[security] == 0  # a line of its own goes first
    line, security, share = line[unnamed], security[unnamed], share[unnamed]
    # The rest of a security is a line under its own symbol, if it has substitutes or is partly in a class.
    counted, wanted = totals(security, share, market.size), np.zeros(market.size, bool)
    wanted[counts_as[managed]] = True
    _refuse_overlaps(market, classes, line, security, wanted & (counted > 1 + SAME_NUMBER))
    shared = counted != 0
    shared[counts_as[substitute]] = True
    own = np.flatnonzero(shared & wanted & (np.abs(1 - counted) > SAME_NUMBER))
    line, security, share = with_substitutes(
        np.append(line, len(classes) + np.arange(len(own))),
        np.append(security, own),
        np.append(share, 1 - counted[own]),
        head,
    )
    kept = managed[security]
    line, security, share = line[kept], security[kept], share[kept]
    names = np.array([*(one.name for one in classes), *market.symbols[own]], object)
    weights = np.append([one.weight for one in classes], named[own])
    return ModelLines(names, weights, line, security, share, _ranks(market, line, security, substitute))


def _class_members(market: Market, classes: Sequence[ClassTarget]) -> tuple[Ints, Ints, Floats]:
    members = [market.members(one.column, one.value) for one in classes]
    for place, one in enumerate(classes):
        if name_key(one.value) == "cash":
            members[place] = np.union1d(members[place], np.flatnonzero(market.cash))
    line = np.repeat(np.arange(len(classes)), list(map(len, members)))
    return through_funds(market, line, np.concatenate([np.empty(0, np.intp), *members]))


def _refuse_overlaps(market: Market, classes: Sequence[ClassTarget], line: Ints, security: Ints, twice: Mask) -> None:
    if twice.any():
        both = [classes[place] for place in line[security == twice.argmax()]]
        message = (
            f"{market.named(twice)} would count towards more than one line of the model, such as "
            f"{' and '.join(one.name for one in both)}. Give each security one class, or bound the other with a row."
        )
        raise BookError([Finding(message, both[-1].place)])


def _ranks(market: Market, line: Ints, security: Ints, substitute: Mask) -> Ints:
    """Within each line: by `preference`, then those without one, then the substitutes likewise."""
    preference = np.where(np.isnan(given := market.numbers("preference")[security]), np.inf, given)
    level = np.unique(preference, return_inverse=True)[1] + len(line) * substitute[security]
    pairs, place = np.unique(line * 2 * len(line) + level, return_inverse=True)
    owner = pairs // max(2 * len(line), 1)
    ranks: Ints = (np.arange(len(pairs)) - np.searchsorted(owner, owner))[place]
    return ranks
