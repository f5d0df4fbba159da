"""What the words of a label mean, in the languages of `labels.csv`: a total, cash, a cost, and so on."""

from __future__ import annotations

import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple

from rebal.book.schema.header_aliases import packaged_words
from rebal.tables.numbers import CURRENCIES

_WORDS = packaged_words("labels.csv")
_TOTAL = "|".join(_WORDS["total"].split(",")).replace("subtotal", r"sub-?\s?total").replace("sous ", "sous.")
_UNSPACED = re.compile("[\u1100-\u11ff\u2e80-\ud7af]")  # scripts that put no spaces between the parts of a label
_JOINED = "|".join(filter(_UNSPACED.match, _WORDS["total"].split(",")))
_WORTH = "|".join(_WORDS["worth"].split(","))
# A quick first look, for whole columns of symbols: whether a text may label a total.
TOTAL_LABEL = re.compile(rf"^\W*({_TOTAL})\b|\b({_TOTAL})\W*$|.*({_JOINED})|^(net )?({_WORTH}):?$", re.IGNORECASE)
# What stands for the symbol on a line that is one lot or one sale of the position above it.
TRADE_LABEL = re.compile(rf"^({_WORDS['trade'].replace(',', '|')})[\s#\d:./-]*$", re.IGNORECASE)
_NO_WORD = re.compile(rf".*\d.*|[a-z]|x+|{CURRENCIES.casefold()}")  # numbers, masks and currencies say nothing
_LONGEST_PHRASE, _LONGEST_LABEL = 3, 12  # words


class Wording(NamedTuple):
    meanings: frozenset[str]
    plain: bool  # every word is known, so it is not the name of a security, such as Total Bond or Cash America

    def only(self, *meanings: str) -> bool:
        """Whether it plainly has one of these meanings, and no other."""
        return self.plain and bool(own := self.meanings - {"filler"}) and own <= set(meanings)

    @property
    def is_total(self) -> bool:
        return self.only("total", "worth", "asset") and self.meanings & {"total", "worth"} != set()

    @property
    def is_cash(self) -> bool:
        return "cash" in self.meanings and not self.is_aside

    @property
    def is_aside(self) -> bool:
        """A cost, a gain, a limit or the like: an amount that is no part of today's value."""
        return not self.meanings.isdisjoint(("cost", "aside", "number", "debt"))

    @property
    def is_debt(self) -> bool:
        """Such as a margin balance. It is cash if it is negative; otherwise it may be what could be borrowed."""
        return "debt" in self.meanings and self.only("debt", "cash", "total")


def _tokens(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    letters = "".join(c for c in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", letters)


@lru_cache(maxsize=4096)
def phrases(label: str) -> frozenset[str]:
    """Every run of a label's words, written together. In a script without spaces, every run of its letters."""
    tokens = [
        part for token in _tokens(label)[:_LONGEST_LABEL] for part in (token if _UNSPACED.match(token) else [token])
    ]
    return frozenset("".join(tokens[start:stop]) for stop in range(len(tokens) + 1) for start in range(stop))


@cache
def _lexicon() -> tuple[dict[str, set[str]], list[tuple[str, str, bool, bool]]]:
    """Whole words and phrases; and parts of words, longest first, with whether anything may come before and after."""
    whole: dict[str, set[str]] = {}
    parts = []
    for meaning, words in _WORDS.items():
        for word in words.split(","):
            key, unspaced = "".join(_tokens(word)), bool(_UNSPACED.match(word))
            whole.setdefault(key, set()).add(meaning)
            if unspaced or "*" in word:
                parts.append((key, meaning, unspaced or word[0] == "*", unspaced or word[-1] == "*"))
    return whole, sorted(parts, key=lambda part: -len(part[0]))


@lru_cache(maxsize=4096)
def wording(label: str) -> Wording:
    whole, parts = _lexicon()
    tokens, meanings, plain = _tokens(label), set[str](), True
    while tokens:
        length = next((n for n in range(_LONGEST_PHRASE, 0, -1) if "".join(tokens[:n]) in whole), 0)
        if length:
            meanings |= whole["".join(tokens[:length])]
        else:
            rest = tokens[0]
            for key, meaning, before, after in parts:
                if key in rest and (before or rest.startswith(key)) and (after or rest.endswith(key)):
                    meanings.add(meaning)
                    rest = rest.replace(key, " ") if _UNSPACED.match(key) else ""
            plain &= all(word in whole or _NO_WORD.fullmatch(word) for word in rest.split())
        tokens = tokens[max(length, 1) :]
    return Wording(frozenset(meanings), plain)
