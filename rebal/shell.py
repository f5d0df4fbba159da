"""Commands that the user is told to type, quoted for the shell of their system."""

from __future__ import annotations

import os
import re
import shlex
import sys

_PLAIN_ON_WINDOWS = re.compile(r"[\w.:/\\-]+")


def shell_word(word: str | os.PathLike[str]) -> str:
    """One argument. cmd.exe knows no single quotes; double ones serve it and PowerShell alike."""
    text = os.fspath(word)
    if sys.platform != "win32":
        return shlex.quote(text)
    if _PLAIN_ON_WINDOWS.fullmatch(text):
        return text
    # Backslashes before a quotation mark would escape it, unless they are doubled.
    return '"' + re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + 2 * found[2], text) + '"'
