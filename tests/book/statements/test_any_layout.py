"""However a statement is laid out, it is read right and without a concern; once damaged, never in silence."""

import pytest

from tests.book.helpers import by_symbol, read
from tests.book.statements.made_up import made_up
from tests.book.statements.reading import concerns, held

SEEDS = range(40)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_positions_and_the_cash_are_found(tmp_path, seed):
    statement = made_up(seed)
    book = read(tmp_path, holdings=statement.text().encode())
    quantities = by_symbol(book, book.accounts[0].quantity * (book.securities.asset_type != "cash"))
    assert (quantities, held(book)["CASH"]) == (statement.quantities, statement.cash)
    assert concerns(book) == []


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if made_up(seed).states_total])
def test_a_lost_position_is_missed(tmp_path, seed):
    statement = made_up(seed)
    statement.lose_largest()
    assert "total" in concerns(read(tmp_path, holdings=statement.text().encode()))
