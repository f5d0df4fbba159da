"""The quoting of commands, which differs between the shells of Windows and the others."""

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


def as_meant(arguments: list[str]) -> list[str]:
    """The arguments of a command, with what the shells of Windows leave undone or spoil.

    They do not expand ~. And PowerShell completes a folder as '.\\My Book\\', whose last backslash is then taken for an
    escape: it arrives as `.\\My Book"`, joined to the arguments after it.
    """
    if sys.platform != "win32":
        return arguments
    folder, quote, rest = "".join(arguments[-1:]).partition('"')
    if quote and rest[:1] in ("", " ") and os.path.isdir(folder):
        arguments = [*arguments[:-1], folder, *rest.split()]
    return list(map(os.path.expanduser, arguments))
