"""Renames what was only just written."""

from __future__ import annotations

import sys
import time
from contextlib import suppress
from pathlib import Path

_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds


def rename_patiently(source: Path, target: Path) -> None:
    """On Windows a virus scanner, the indexer or OneDrive opens each new file for a moment, and blocks the rename."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)
