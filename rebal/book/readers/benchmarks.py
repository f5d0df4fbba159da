"""Benchmarks and model portfolios, which may be made of classes and of other models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from math import fsum

import numpy as np

from rebal.arrays import Floats, Mask, Texts, totals
from rebal.book.model import ClassTarget
from rebal.book.readers.class_targets import added_up, class_names, class_target
from rebal.book.schema.ambiguous_headers import has_targets
from rebal.book.securities.security_list import SecurityList, first_known
from rebal.book.securities.universe import Universe
from rebal.book.securities.weight_totals import checked_whole
from rebal.book.settings import Settings, followed
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.grid import texts_of

_ROUNDING = 0.011  # of a weight written in whole percent


def inner_models(name: str, lists: Mapping[str, SecurityList], own: Sequence[SecurityList]) -> Texts:
    """For each line, the class or the other benchmark that it names, or ''. A security of the same name goes first."""
    lines = lists[name]
    classes = class_names(lines, own)
    if not (others := lists.keys() - {name, ""}):
        return classes
    securities = {key for one in own for key in one.keys}
    named = {key: name_key(key).removeprefix("benchmark_") for key in lines.keys if key not in securities}
    models = texts_of([named[key] if named.get(key) in others and not key.isdigit() else "" for key in lines.keys])
    return np.where(classes == "", models, classes)


def securities_of(lines: SecurityList, inner: Texts) -> Mask:
    """The lines that bring a security into the book. A benchmark's cash is the book's own."""
    mask: Mask = (inner == "") & (lines.asset_type != "cash")
    return mask


class Benchmarks:
    def __init__(
        self,
        lists: Mapping[str, SecurityList],
        inner: Mapping[str, Texts],
        universe: Universe,
        log: FindingLog,
        given: Iterable[str],
    ) -> None:
        self._lists, self._inner, self._universe, self._log = lists, inner, universe, log
        self.weights: dict[str, Floats] = {}
        self.classes: dict[str, tuple[ClassTarget, ...]] = {}  # of the benchmarks that have some
        self._names: dict[str, Mask] = {}
        self.given = frozenset(given)  # those that could not be read included
        for name in sorted(lists):
            with log.catching():
                self._open(name, ())

    def followed_names(self, settings: Settings) -> Mask:
        """The securities of the benchmarks that an account with these settings follows."""
        own = followed(settings)
        by_period = (f"{own}_{period}".lstrip("_") for period in range(1, settings.periods + 1))
        chosen = self._names.keys() & {own, *by_period}
        masks = [self._names[name] for name in chosen or self._names]
        return reduce(np.logical_or, masks, np.zeros(self._universe.size, dtype=bool))

    def _open(self, name: str, above: tuple[str, ...]) -> None:
        if name in self.weights:
            return
        lines, inner, universe = self._lists[name], self._inner[name], self._universe
        if name in above:
            raise refusal(
                f"Models contain each other: {', '.join(above)}. Remove one from the other.", lines.table.place
            )
        security = universe.find(lines.keys)
        foreign_cash = (lines.asset_type == "cash") & ((security < 0) | ~universe.cash[security])
        security[foreign_cash | (lines.keys == "cash")] = universe.own_cash
        shares = _shares(lines, "benchmark" + f"_{name}" * bool(name), self._log)
        direct = inner == ""
        order = np.argsort(shares[direct])
        weights = totals(security[direct][order], shares[direct][order], universe.size)
        names = universe.among(security[direct])
        classes = []
        for part, share, line in sorted(zip(inner[~direct], shares[~direct], np.flatnonzero(~direct), strict=True)):
            if part not in self._lists:
                classes.append(class_target(part, float(share), lines.table.at(line, "symbol"), universe))
                continue
            self._open(part, (*above, name))
            weights, names = weights + share * self.weights[part], names | self._names[part]
            classes += [replace(one, weight=share * one.weight) for one in self.classes.get(part, ())]
        if classes:
            self.classes[name] = added_up(classes)
        self.weights[name], self._names[name] = weights, names


def _shares(lines: SecurityList, whose: str, log: FindingLog) -> Floats:
    table = lines.table
    unit = np.where(lines.asset_type == "cash", first_known(lines.unit_value, np.ones(len(table))), lines.unit_value)
    values = first_known(lines.value, lines.quantity * unit)
    # A fund's futures put its cash to work; they are not part of the index that it holds.
    overlay = lines.asset_type == "future"
    values[overlay] = 0
    weighted = "weight" in table and (np.isnan(values).any() or "market_value" not in table or has_targets(table))
    column = "weight" if weighted else "market_value" if "market_value" in table else "price"
    amounts = table.numbers("weight", log) if weighted else values
    unread = {error.place.row for error in log.errors if error.place and error.place.file == table.place.file}
    if (blank := np.isnan(amounts)).any():
        untold = blank & ~np.isin(table.rows + 1, list(unread))
        table.refuse(log, untold, column, lambda n: f"{lines.symbols[n]} has no weight or value. Give one, or 0.")
        return np.nan_to_num(amounts)
    if weighted:
        return amounts / checked_whole(amounts[~overlay], table, f"the {whose}", log)
    if (total := fsum(amounts.tolist())) <= 0:
        raise refusal(f"The values of the {whose} add up to {total:g}. They must be worth something.", table.place)
    weights = np.nan_to_num(table.written_numbers("weight").shown) * ~overlay
    if weights.sum() > 0 and np.abs(weights / weights.sum() - amounts / total).max() > _ROUNDING:
        message = "These weights do not match the market values, which count. To use the weights, remove the values."
        log.warn(message, table.at(-1, "weight"), code="benchmark_weights")
    return amounts / total
