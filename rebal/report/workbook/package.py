"""A workbook's parts as a zip archive.

The reports of a batch have large parts in common, such as the risk model, and `zipfile` would compress them anew for
each. The layout is that of PKWARE's APPNOTE, sections 4.3.7, 4.3.12 and 4.3.16.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import xlsxwriter
from xlsxwriter.packager import Packager

_DEFLATED, _VERSION, _FIRST_DAY = 8, 20, 33  # 1 January 1980, as Excel dates its parts
_PARTS_KEPT = 96  # those of a report, so that the next one finds the parts that it shares
_LARGEST_KEPT = 8 << 20  # bytes


class UnzippedWorkbook(xlsxwriter.Workbook):  # type: ignore[misc]
    """XlsxWriter's, but it hands over its parts where it would compress them."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO(), {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False})
        self._packager = _Parts()

    def parts(self) -> dict[str, bytes]:
        self.close()
        return self._packager.parts

    def _get_packager(self) -> Packager:
        return self._packager


class _Parts(Packager):  # type: ignore[misc]
    parts: dict[str, bytes]

    def _create_package(self) -> list[Any]:
        files = super()._create_package()
        self.parts = {name: file.getvalue() if binary else file.getvalue().encode() for file, name, binary in files}
        return []


def zipped(parts: Mapping[str, bytes]) -> bytes:
    files, listing, offset = [], [], 0
    for name, content in parts.items():
        checksum, packed = (_deflated if len(content) <= _LARGEST_KEPT else _deflated.__wrapped__)(content)
        sizes = (checksum, len(packed), len(content), len(name), 0)
        facts = struct.pack("<5H3L2H", _VERSION, 0, _DEFLATED, 0, _FIRST_DAY, *sizes)
        files.append(b"PK\3\4" + facts + name.encode() + packed)
        listing.append(b"PK\1\2" + struct.pack("<H", _VERSION) + facts + struct.pack("<10xL", offset) + name.encode())
        offset += len(files[-1])
    end = b"PK\5\6" + struct.pack("<4x2H2L2x", len(parts), len(parts), sum(map(len, listing)), offset)
    return b"".join((*files, *listing, end))


@lru_cache(maxsize=_PARTS_KEPT)
def _deflated(content: bytes) -> tuple[int, bytes]:
    return zlib.crc32(content), zlib.compress(content, 1, -zlib.MAX_WBITS)
