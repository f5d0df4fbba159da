"""The code page of a text file that is not Unicode, going by which one makes known headers of its bytes."""

from __future__ import annotations

import re

from rebal.tables.headers import Schema, squash

# Western European comes first, and stands unless another does better.
_CODE_PAGES = ("cp1252", "cp932", "gb18030", "cp950", "cp949", "cp1251", "cp1250", "cp1254", "cp1255")
_START = 8000  # bytes
_FIELD = re.compile(r'[^,;\t|"\r\n]+')


def code_page_of(data: bytes, schema: Schema) -> str:
    """'' if nothing speaks against Western European."""

    def known_headers(code_page: str) -> int:
        fields = set(_FIELD.findall(data[:_START].decode(code_page, errors="replace")))
        return sum(squash(one) in schema.aliases for one in fields if not one.isascii() and "\ufffd" not in one)

    counts = list(map(known_headers, _CODE_PAGES))
    best = counts.index(max(counts))
    return _CODE_PAGES[best] if best else ""
