"""What Python does differently on Windows, done alike on every system."""

from __future__ import annotations

import re
import sys
import time
from contextlib import suppress
from datetime import date
from pathlib import Path

_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds
_DATE_CODE = re.compile(r"%([-#]?)([aAbBcCdDeFgGhHIjmMpRSTuUVwWxXyY%])")
_LONGEST_FOLDER = 247  # on Windows, unless long paths are switched on
_ADDED_TO_PATH = 45  # by a draft's folder and a result's name


def rename_patiently(source: Path, target: Path) -> None:
    """On Windows a virus scanner, the indexer or OneDrive opens each new file for a moment, and blocks the rename."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def formatted_date(day: date, style: str) -> str:
    """`strftime`, a code at a time, since on Windows it fails on letters that the local code page lacks.

    A number without its leading zero is %-d on Linux and macOS and %#d on Windows. Here either will do.
    """

    def written(code: re.Match[str]) -> str:
        text = day.strftime(f"%{code[2]}")
        return str(int(text)) if code[1] and text.strip().isdigit() else text

    return _DATE_CODE.sub(written, style)


def is_too_long(folder: Path, error: OSError) -> bool:
    """Windows says only that it cannot find such a path."""
    long = len(str(folder.absolute())) + _ADDED_TO_PATH > _LONGEST_FOLDER
    return sys.platform == "win32" and long and isinstance(error, FileNotFoundError)
