"""The table `defaults`: attributes for whole groups of securities, such as lots of 100 in Japan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.book.locate.source_table import SourceTable
from rebal.book.securities.attributes import Layer
from rebal.book.securities.reserved_columns import BY_SECURITY
from rebal.book.securities.sanity_checks import tell_misspelt
from rebal.book.securities.universe import Universe
from rebal.findings import name_key, suggestion
from rebal.tables.finding_log import FindingLog

_KEYS = ("aggregation", "type")
# These say what a price means, so they stand beside it.
_OF_THE_PRICE = ("price", "currency", "market_currency", "multiplier", "accrued", "asset_type")


def with_defaults(universe: Universe, source: SourceTable | None, log: FindingLog) -> Universe:
    """A security's own cell wins over a default, and a default over the setting of the same name."""
    table = source.once(SourceTable.open, log) if source else None
    if source is None or table is None:
        return universe
    tell_misspelt(table, BY_SECURITY, log)
    for name in table.columns.keys() & _OF_THE_PRICE:
        log.error(f"'{name}' cannot be set by default. Put it beside the prices.", table.at(-1, name))
    attributes, members = universe.attributes, []
    for line, (column, labels) in enumerate(zip(*(table.texts(key, log) for key in _KEYS), strict=True)):
        reached = np.zeros(universe.size, dtype=bool)
        if column in attributes:
            known, wanted = attributes.labels(column), set(map(name_key, [labels, *labels.split(";")]))
            chosen = np.array([name_key(name) in wanted for name in known.names], dtype=bool)
            reached[known.security[chosen[known.label]]] = True
            # Tables that a batch shares also serve books that have nothing of the kind.
            if not reached.any() and not source.shared:
                message = f"The {column} '{labels}' matches nothing.{suggestion(labels, known.names)}"
                log.warn(message, table.at(line, "type"), code="defaults")
        else:
            message = f"The book has no column '{column}'.{suggestion(column, attributes.names)}"
            log.error(message, table.at(line, "aggregation"))
        members.append(np.flatnonzero(reached & ~universe.cash))
    lines = np.repeat(np.arange(len(table)), list(map(len, members)))
    security = np.concatenate([np.empty(0, np.intp), *members])
    attributes = attributes.beneath(Layer(table.select(lines), security, frozenset(table.columns.keys() - set(_KEYS))))
    return replace(universe, attributes=attributes, securities=replace(universe.securities, attributes=attributes))
