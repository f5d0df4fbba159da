"""What it takes to weigh a benchmark again at other prices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from rebal.arrays import Floats, Mask, Texts, totals
from rebal.book.schema.ambiguous_headers import has_targets
from rebal.book.securities.security_list import SecurityList, first_known
from rebal.book.securities.universe import Universe


def index_units(
    lists: Mapping[str, SecurityList], inner: Mapping[str, Texts], universe: Universe, in_history: Mask
) -> dict[str, tuple[Floats, Floats]]:
    """Of each benchmark that has quantities: the units of each security, and the base value of what has no price."""
    priced, found = in_history | ~np.isnan(universe.securities.unit_value), {}
    for name, lines in lists.items():
        if np.isnan(lines.quantity).all() or has_targets(lines.table) or inner[name].any():
            continue
        security = universe.find(lines.keys)
        cash = (lines.asset_type == "cash") | (security < 0)
        security = np.where(cash, universe.own_cash, security)
        value = np.nan_to_num(first_known(lines.value, lines.quantity * np.where(cash, 1.0, lines.unit_value)))
        counted = ~cash & ~np.isnan(lines.quantity) & priced[security]
        inside = lines.asset_type != "future"
        units, fixed = np.where(counted & inside, lines.quantity, 0.0), np.where(~counted & inside, value, 0.0)
        found[name] = totals(security, units, universe.size), totals(security, fixed, universe.size)
    return found


def nested_models(lists: Mapping[str, SecurityList], inner: Mapping[str, Texts]) -> tuple[tuple[str, str, float], ...]:
    """(model, a model inside it, its share), the innermost first."""

    def parts(name: str, above: frozenset[str]) -> Iterator[tuple[str, str, float]]:
        size = np.nan_to_num(first_known(lists[name].value, lists[name].weight))
        for part in sorted(lists.keys() & set(inner[name]) - above):
            yield from parts(part, above | {part})
            yield name, part, float(size[inner[name] == part].sum() / size.sum())

    return tuple(dict.fromkeys(part for name in lists for part in parts(name, frozenset(("", name)))))
