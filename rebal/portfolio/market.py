"""What a book says about securities, whoever holds them, read once and kept."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts, unique
from rebal.book.model import CASH, Book, Labels, RiskModel
from rebal.book.quotes import whole_currency
from rebal.findings import Finding, name_key, suggestion, symbol_key
from rebal.portfolio.cash_balances import CashBalances, currency_labels
from rebal.portfolio.risk_model import Risk


class Refusal(Exception):
    """A row or objective cannot be used as it stands. The message says why, and what to do."""

    def __init__(self, message: str, column: str = "Measure") -> None:
        super().__init__(message)
        self.column = column


def some(names: Iterable[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def _with_label(labels: Labels, name: str, security: Ints) -> Labels:
    keys, key = [name_key(one) for one in labels.names], name_key(name)
    label = np.full(len(security), keys.index(key) if key in keys else len(keys))
    names = labels.names if key in keys else (*labels.names, name)
    return Labels(names, np.concatenate([labels.label, label]), np.concatenate([labels.security, security]))


def _one_each(cells: Texts) -> Labels:
    security = np.flatnonzero(cells != "")
    names, label = np.unique(cells[security].astype(str), return_inverse=True)
    return Labels(tuple(names.tolist()), label, security)


class Market:
    def __init__(self, book: Book, *, in_lots: bool = True) -> None:
        self.balances = CashBalances(book)
        self.book = self.balances.book  # with each account's cash as one balance
        self.in_lots = in_lots and book.in_currency
        self.symbols = book.securities.symbols
        self.size = len(self.symbols)
        self.cash: Mask = book.securities.asset_type == "cash"
        self.future: Mask = book.securities.asset_type == "future"
        self.plain_cash = self.balances.plain
        self.warnings: list[Finding] = []
        self._numbers: dict[str, Floats] = {}
        self._texts: dict[str, Texts] = {}
        self._labels: dict[str, Labels] = {}
        self._label_index: dict[str, dict[str, int]] = {}
        self._risks: dict[str, Risk] = {}

    @cached_property
    def index(self) -> dict[str, int]:
        """Each security's place, by `symbol_key`."""
        return {symbol_key(symbol): place for place, symbol in enumerate(self.symbols)}

    def named(self, which: Mask | Ints) -> str:
        return some(self.symbols[which])

    def has(self, column: str) -> bool:
        return column in self.book.securities.attributes

    def numbers(self, column: str) -> Floats:
        """NaN where a cell is blank, and everywhere if there is no such column."""
        if column not in self._numbers:
            attributes = self.book.securities.attributes
            self._numbers[column] = attributes.numbers(column) if self.has(column) else np.full(self.size, np.nan)
        return self._numbers[column]

    def texts(self, column: str) -> Texts:
        """'' where a cell is blank or a dash."""
        if column not in self._texts:
            texts = self.book.securities.attributes.texts(column)
            self._texts[column] = np.where((texts == "-") | (texts == "--"), "", texts)
        return self._texts[column]

    def labels(self, column: str) -> Labels:
        """Sorted by label. Every cash line carries the `aggregation_label` cash, however it was recognised."""
        key = name_key(column)
        if key not in self._labels:
            if key == "asset_type":
                labels = _one_each(self.book.securities.asset_type)
            elif key == "currency" and self.has(key):
                labels = _one_each(currency_labels(self.book))
            elif self.has(key):
                labels = self.book.securities.attributes.labels(key)
            else:
                labels = Labels((), np.empty(0, np.intp), np.empty(0, np.intp))
            if key == "aggregation_label":
                labels = _with_label(labels, "cash", np.flatnonzero(self.cash))
            for inside in self._classes_in_funds:
                own, _, value = self.symbols[inside].partition("=")
                labels = _with_label(labels, value.strip(), np.array([inside])) if name_key(own) == key else labels
            pairs = unique(labels.label * self.size + labels.security)
            self._labels[key] = Labels(labels.names, pairs // self.size, pairs % self.size)
        return self._labels[key]

    def has_labels(self, column: str) -> bool:
        return name_key(column) in ("position", "asset_type") or self.has(column)

    def values_of(self, column: str) -> Iterable[str]:
        return self.symbols if name_key(column) == "position" else self.labels(column).names

    def members(self, column: str, label: str) -> Ints:
        """The securities that carry a label; or, if the column is `position`, the one of that symbol.

        Whatever names one of an account's cash lines names its whole balance, and so does the symbol CASH.
        """
        key = name_key(column)
        if key == "position" and symbol_key(label) == symbol_key(CASH):
            return np.flatnonzero(self.balances.main)
        if key == "position":
            place = self.index.get(symbol_key(label))
            return self.balances.reached(np.array([] if place is None else [place], np.intp))
        labels, label = self.labels(key), whole_currency(label.strip())[0] if key == "currency" else label
        if key not in self._label_index:
            self._label_index[key] = {name_key(name): place for place, name in enumerate(labels.names)}
        place = self._label_index[key].get(name_key(label), -1)
        return self.balances.reached(labels.security[slice(*np.searchsorted(labels.label, [place, place + 1]))])

    @cached_property
    def _classes_in_funds(self) -> list[int]:
        """What `composites` lists as `COL=VALUE`. Each stands for a class, and carries its label."""
        inside = () if self.book.composites is None else unique(self.book.composites.security).tolist()
        return [one for one in inside if "=" in self.symbols[one]]

    def model_key(self, name: str, column: str = "Model") -> str:
        """The key of the risk model so named. Blank is the plain one, or the only one."""
        models = self.book.risk_models
        if name_key(name) in models:
            return name_key(name)
        if not models:
            raise Refusal(
                "the book has no risk model. Add exposures, factor_covariance and specific_risk, "
                "or a covariance, or a history of prices or returns.",
                column,
            )
        if len(models) == 1 and (not name or column == "Projection"):
            return next(iter(models))
        if not name:
            raise Refusal(f"the book has several risk models ({some(models)}) and no plain one. Name one.", column)
        raise Refusal(f"there is no risk model '{name}'.{suggestion(name, filter(None, models))}", column)

    def model(self, name: str = "") -> RiskModel:
        return self.book.risk_models[self.model_key(name)]

    @cached_property
    def has_risk(self) -> bool:
        try:
            self.risk()
        except Refusal:
            return False
        return True

    def risk(self, name: str = "") -> Risk:
        key = self.model_key(name)
        if key not in self._risks:
            model = self.book.risk_models[key]
            if model.factor_covariance is None and model.covariance is None:
                raise Refusal(
                    f"{model.place.file} gives exposures but no risk. Add factor_covariance and specific_risk."
                )
            self._risks[key] = Risk(model, self.book.composites)
        return self._risks[key]

    def warn(self, finding: Finding) -> None:
        if finding not in self.warnings:
            self.warnings.append(finding)
