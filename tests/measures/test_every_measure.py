"""Every measure, crossed with scope, firmness and objective. A known portfolio shows that each row can be met."""

import itertools
import os

import numpy as np
import pytest

from rebal.book.settings import OBJECTIVES
from rebal.measures.catalog import measure_names, measure_of
from rebal.measures.thresholds import Threshold
from tests.books import SECTORS, row, run
from tests.measures.definitions import DEFINITIONS, SETTINGS, WORLD, Held, is_tax, tables

SCOPES = {
    "portfolio": ({}, [np.ones(9, bool)]),
    "group": ({"over": "sector", "type": "Energy", "group": True}, [WORLD.sector == "Energy"]),
    "groups": ({"over": "sector", "type": "*", "group": True}, [WORLD.sector == name for name in SECTORS]),
    "securities": ({"over": "sector", "type": "Energy"}, list(np.eye(9, dtype=bool)[WORLD.sector == "Energy"])),
}
FIRMNESS = ("hard", "slack", "priority", "penalty")
ITERATED = ("max_sharpe", "max_information_ratio", "risk_parity")
LONG_ONLY = np.array([0.06, 0.2, 0.15, 0.0, 0.05, WORLD.weights[5], 0.17, 0.0, 0.0])
LONG_SHORT = np.array([0.3, 0.25, 0.2, -0.08, -0.05, WORLD.weights[5], 0.1, 0.0, 0.0])


def cases():
    """Each measure meets every scope and firmness, and every objective but two of the three that take many solves.

    REBAL_EXHAUSTIVE=1 runs every combination.
    """
    for number, measure in enumerate(DEFINITIONS):
        if os.environ.get("REBAL_EXHAUSTIVE"):
            yield from itertools.product([measure], SCOPES, FIRMNESS, OBJECTIVES)
            continue
        for step, objective in enumerate(OBJECTIVES):
            turn = number + step
            if objective in ITERATED and objective != ITERATED[number % 3]:
                continue
            yield measure, list(SCOPES)[turn % 4], FIRMNESS[(turn + step // 4) % 4], objective


def values(measure, scope, weights):
    sets = SCOPES[scope][1]
    if isinstance(measure_of(measure), Threshold):
        sets = list(np.eye(9, dtype=bool)[np.any(sets, axis=0)])
    if measure.startswith("above") and scope == "groups":
        return np.array([sum(total for within in sets if (total := weights[within].sum()) > 0.1200001)])
    if measure.startswith("above"):
        sets = [np.ones(9, bool)]
    return np.array([DEFINITIONS[measure](Held(weights, within, scope == "portfolio")) for within in sets], float)


def witness_of(measure):
    """A portfolio, and whether it has shorts."""
    shorts = ("short" in measure and not is_tax(measure) and measure != "shortfall") or measure == "net_gross"
    witness = (LONG_SHORT if shorts else LONG_ONLY).copy()
    witness[-1] = 0.97 - witness.sum()
    return witness, shorts


def test_every_measure_has_a_definition_here():
    def kinds(names):
        return sorted(name.partition(":")[:2] for name in names)

    assert kinds(DEFINITIONS) == kinds(measure_names())


@pytest.mark.parametrize(("measure", "scope", "firmness", "objective"), list(cases()))
def test_a_row_that_can_be_met_is_met(tmp_path, measure, scope, firmness, objective):
    made, (witness, shorts) = measure_of(measure), witness_of(measure)
    sizes = isinstance(made, Threshold)
    if (made.only_totals or made.unit == "count") and scope == "securities":
        scope = "group"
    if measure.startswith("above") and scope != "groups":
        scope = "portfolio"
    if firmness == "slack" and (sizes or scope == "securities"):
        firmness = "hard"
    known = values(measure, scope, witness)
    percent = 100 if made.unit == "percent" else 1
    size = max(np.nanmax(np.abs(known)), 0.01)
    room = 0 if made.unit == "count" else 1e-3 * size
    lower, upper = np.nanmin(known[known > 0] if sizes and known.any() else known) - room, np.nanmax(known) + room
    if measure == "mad" and objective != "closest":  # a floor on it is a search over every scenario's sign
        lower = 0.0
    cells = {
        "measure": measure,
        "lower": max(lower, 0) * percent if sizes else lower * percent,
        "upper": upper * percent,
    }
    cells |= {
        "hard": {},
        "slack": {"below": size * percent, "above": size * percent},
        "priority": {"priority": "low"},
        "penalty": {"penalty": 0.02 / size},
    }[firmness]
    rows = [
        row("tested", **SCOPES[scope][0], **cells),
        row("names", "position", lower=-10 if shorts else None, upper=40),
        row("cash", "position", "CASH", upper=5),
    ]

    result = run(tmp_path, rows, SETTINGS | {"objective": objective}, **tables(measure))

    assert result.exit_code == 0, result.summary["verdict"]
    found = values(measure, scope, WORLD.held(result))
    lines = result.compliance.query("constraint == 'tested'")
    for reported in lines["after"].dropna() / percent:
        assert np.nanmin(np.abs(found - reported)) < 1e-6 * max(size, 1)
    closed = sizes and made.of_trades and (WORLD.held(result)[np.any(SCOPES[scope][1], axis=0)] == 0)
    under = (found < lower - 1e-6 * max(size, 1)) & ~((found < 1e-9) & sizes) & ~np.array(closed)
    missed = under.any() or (found > upper + 1e-6 * max(size, 1)).any()
    assert missed == (lines["status"] == "slack").any()
    assert not missed or firmness == "penalty"
