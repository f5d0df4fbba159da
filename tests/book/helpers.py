"""Small books written on the spot, and ways to compare what is read from them."""

import dataclasses
import textwrap

import numpy as np
import pytest

from rebal.book.load.read import read_book
from rebal.book.model import Book
from rebal.findings import BookError, Place

HOLDINGS = "symbol,quantity,price\nA,10,50\nB,30,10\nCASH,200,1"


def write(folder, **tables):
    """A folder with a CSV file per table; bytes are written as they are."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in tables.items():
        data = content if isinstance(content, bytes) else textwrap.dedent(content).strip("\n").encode()
        (folder / (name if "." in name else f"{name}.csv")).write_bytes(data)
    return folder


def read(folder, **tables):
    return read_book(write(folder, **{"holdings": HOLDINGS, **tables}))


def errors(folder, **tables):
    with pytest.raises(BookError) as caught:
        read(folder, **tables)
    return str(caught.value)


def warnings(book):
    return "\n".join(map(str, book.warnings))


def by_symbol(book, array, keep_zeros=False):
    pairs = zip(book.securities.symbols, np.asarray(array).tolist(), strict=True)
    return {symbol: item for symbol, item in pairs if item or keep_zeros}


def values(book, account=0):
    return by_symbol(book, book.accounts[account].value)


def buyable(book, account=0):
    return set(by_symbol(book, book.accounts[account].buyable))


def assert_same(one, other, where="book"):
    """The same book, wherever its files lie and however they are laid out."""
    if isinstance(one, Place):
        return
    if isinstance(one, Book):
        for column in one.securities.attributes.names:
            assert_same(_column(one, column), _column(other, column), f"attribute {column}")
    if dataclasses.is_dataclass(one):
        for field in dataclasses.fields(one):
            if field.name not in ("path", "sources", "warnings", "tables", "attributes", "columns", "origin", "gaps"):
                assert_same(getattr(one, field.name), getattr(other, field.name), f"{where}.{field.name}")
    elif isinstance(one, dict):
        assert one.keys() == other.keys(), where
        for key in one:
            assert_same(one[key], other[key], f"{where}[{key}]")
    elif isinstance(one, tuple | list):
        assert len(one) == len(other), where
        for number, pair in enumerate(zip(one, other, strict=True)):
            assert_same(*pair, f"{where}[{number}]")
    elif isinstance(one, float) or (isinstance(one, np.ndarray) and one.dtype == float):
        np.testing.assert_allclose(one, other, rtol=1e-10, atol=1e-13, err_msg=where)
    elif isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, err_msg=where)
    else:
        assert one == other, where


def _column(book, column):
    try:
        return book.securities.attributes.numbers(column)
    except BookError:
        return book.securities.attributes.texts(column)
