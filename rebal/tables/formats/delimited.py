"""Delimited text: its encoding, its delimiter and its fields."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from itertools import chain, pairwise, repeat

import numpy as np

from rebal.arrays import Ints
from rebal.findings import Finding, Place
from rebal.tables import size_limits
from rebal.tables.escape import unescape_text
from rebal.tables.finding_log import refusal
from rebal.tables.grid import Grid, padded

DELIMITERS = "\t|;,"
# A cell's text takes some 60 bytes. In a large table of rounded numbers most cells repeat another, and can share it.
_MANY_CELLS, _SHARED_CELLS = 3_000_000, 100_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_STRAY = re.compile("[\udc80-\udcff]")
_QUOTED = re.compile(r'"[^"]*"')
_FORCED_TEXT = re.compile(r'="(.*)"')  # how exports stop Excel from turning 0005 into 5
_MARKUP = re.compile(r"\s*(<(\?xml|!doctype|html|table)|%PDF|[\[{]\s*[\"{\[])", re.IGNORECASE)


def text_grid(data: bytes, place: Place, encoding: str = "") -> Grid:
    text, warnings = _decode(data, place, encoding)
    if "\0" in text or _MARKUP.match(text):
        raise refusal("This is neither delimited text nor a workbook. Open it and save it as .xlsx or .csv.", place)
    ended = text.endswith(("\n", "\r"))
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\n\x1a")
    size_limits.check_size(text.count("\n"), size_limits.ROWS, "rows", place)
    if declared := re.match(r'"?sep=([\t|;,])"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    size_limits.check_size(text.count(delimiter), size_limits.CELLS, "cells", place)
    quoted = '"' in text
    fields, widths = _quoted_fields(text, delimiter, place) if quoted else _plain_fields(text, delimiter)
    if '""' in text and (widths == 1).any():
        fields, widths = _unwrapped(fields, widths, delimiter)
    if " " in text or "\t" in text or quoted or not text.isascii():
        fields = list(map(str.strip, fields))
    if "'" in text:
        fields = [unescape_text(field) if field[:1] == "'" else field for field in fields]
    if '="' in text:
        fields = [forced[1] if (forced := _FORCED_TEXT.fullmatch(field)) else field for field in fields]
    if not ended and text.count('"') % 2 and text[: text.rindex('"')].endswith((delimiter, "\n")):
        message = "The file ends inside quotation marks, so it was cut off. Get the file again."
        warnings += (Finding(message, replace(place, row=len(widths)), "truncated"),)
    cells = padded(fields, widths, place)
    return Grid(place, cells, delimiter, widths, "" if quoted else text, warnings=warnings, ended=ended)


def _decode(data: bytes, place: Place, fallback: str) -> tuple[str, tuple[Finding, ...]]:
    warnings: tuple[Finding, ...] = ()
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "") or _unmarked_utf16(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise refusal(f"The file is damaged at byte {error.start:,}. Save it again.", place) from None
        # A UTF-8 file that was edited with another program may hold a few bytes of a code page.
        text = data.decode(errors="surrogateescape")
        mixed = len(_STRAY.findall(text)) < len(re.findall(r"[^\0-\x7f]", text)) / 2 and not fallback
        if mixed:
            text = _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", errors="replace"), text)
        else:
            text = data.decode(fallback or "cp1252", errors="replace")
        if "\ufffd" in text or (not fallback and re.search(rb"[\x80-\xff]{3}", data)):
            message = (
                f"Read as {fallback or 'Western European text'}, some letters look wrong. Save the file as UTF-8, "
                "or name its code page in the setting `encoding`, such as cp1251."
            )
            warnings = (Finding(message, place, "encoding"),)
    return (text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))), warnings


def is_unicode(data: bytes) -> bool:
    if data.isascii() or data.startswith(tuple(mark for mark, _ in _MARKS)) or _unmarked_utf16(data):
        return True
    return not _STRAY.search(data.decode(errors="surrogateescape"))


def _unmarked_utf16(data: bytes) -> str:
    start = data[:400]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 4 else ""


def _delimiter(text: str) -> str:
    """The mark that cuts most lines alike. A line cut by it and by no other, as a header is, settles the matter."""
    lines = [line for line in _QUOTED.sub("x", text[:500_000]).split("\n", 100)[:100] if line.strip()]

    def score(mark: str) -> tuple[bool, int]:
        counts = [line.count(mark) for line in lines]
        usual, votes = max(Counter(filter(None, counts)).items(), key=lambda item: item[::-1], default=(0, 0))
        others = DELIMITERS.replace(mark, "")
        alone = any(
            pair == (usual, usual) and not any(other in line for other in others)
            for line, pair in zip(lines, pairwise(counts), strict=False)
        )
        return bool(votes) and alone, votes

    present = list(filter("".join(lines).__contains__, DELIMITERS))
    return max(present, key=score) if len(present) > 1 else "".join(present) or ","


def _plain_fields(text: str, delimiter: str) -> tuple[list[str], Ints]:
    lines = text.split("\n")
    widths = np.fromiter(map(str.count, lines, repeat(delimiter)), dtype=np.intp) + 1
    if widths.sum() < _MANY_CELLS:
        return text.replace("\n", delimiter).split(delimiter), widths
    fields = chain.from_iterable(map(str.split, lines, repeat(delimiter)))
    return list(map(lru_cache(_SHARED_CELLS)(str), fields)), widths


def _quoted_fields(text: str, delimiter: str, place: Place) -> tuple[list[str], Ints]:
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        # Loose quoting is harmless unless an open quote swallows the lines after it.
        broken = replace(place, row=len(rows) + 1)
        try:
            rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            raise refusal("A cell here is too long, or its quotation mark is never closed.", broken) from None
        if any("\n" in field for row in rows[broken.row - 1 :] for field in row):
            raise refusal("A quotation mark opens here and is not closed. Close it or remove it.", broken) from None
    return list(chain.from_iterable(rows)), np.fromiter(map(len, rows), dtype=np.intp)


def _unwrapped(fields: list[str], widths: Ints, delimiter: str) -> tuple[list[str], Ints]:
    """A spreadsheet that expects another delimiter takes a line for one cell, and saves it in quotation marks.

    Such a line has quoted cells inside it, and as many cells as the first line of the file.
    """
    rows = [fields[end - width : end] for end, width in zip(widths.cumsum().tolist(), widths.tolist(), strict=True)]
    for row in rows:
        if len(row) == 1 and '"' in row[0] and "\n" not in row[0]:
            inner = next(csv.reader(row, delimiter=delimiter))
            row[:] = inner if len(inner) == widths[0] else row
    return list(chain.from_iterable(rows)), np.fromiter(map(len, rows), dtype=np.intp)
