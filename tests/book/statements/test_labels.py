import re

import pytest

from rebal.book.schema.header_aliases import packaged_words
from rebal.book.schema.label_words import TOTAL_LABEL, TRADE_LABEL, wording
from rebal.book.schema.symbols import matching
from rebal.book.securities.asset_types import _CASH_SYMBOL
from rebal.tables.grid import texts_of


@pytest.mark.parametrize("pattern", [TOTAL_LABEL, TRADE_LABEL, _CASH_SYMBOL], ids=["total", "trade", "cash"])
def test_passing_tickers_by_their_start_loses_no_label(pattern):
    words = [*re.split("[, ]", ",".join(packaged_words("labels.csv").values())), "fcash", "usdcash", "payables", "lot1"]
    texts = texts_of([case(word) for word in words for case in (str.lower, str.upper, str.title)])
    found = matching(pattern, texts)
    assert found.any()
    assert matching(pattern, texts, by_words=True).tolist() == found.tolist()


@pytest.mark.parametrize(
    ("label", "is_total"),
    [
        ("Grand Total", True),
        ("Depotwert (EUR)", True),
        ("評価額合計", True),
        ("Total Gain", False),
        ("Total Energy", False),
    ],
)
def test_a_total_is_made_of_known_words_alone(label, is_total):
    assert wording(label).is_total == is_total
