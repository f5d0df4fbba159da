"""Files to double-click, which start `rebal watch` on the book beside them."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path

_ABOUT = "Double-click this to run the book beside it, and again on every save. Close the window to stop."


def write_launchers(book: Path) -> list[Path]:
    """One for Windows and one for macOS, whatever the system, since a book's folder is often shared.

    Each uses the Python that wrote it, as a window opened by a double-click seldom has rebal on its path. On another
    machine it looks for the command `rebal`. A file that exists already is left alone.
    """
    folder, name = (book, "") if book.is_dir() else (book.parent, book.name)
    stem = "Rebalance" if name in ("", "book.xlsx") else f"Rebalance {book.stem}"
    launchers = {folder / f"{stem}.cmd": _for_windows(name), folder / f"{stem}.command": _for_macos(name)}
    written = [path for path in launchers if not path.exists()]
    for path in written:
        path.write_bytes(launchers[path].encode("utf-8", "replace"))
        if path.suffix == ".command":
            path.chmod(path.stat().st_mode | 0o111)
    return written


def _for_windows(name: str) -> str:
    """%~dp0 is the launcher's folder, also on a network share, which cmd.exe cannot make the current one.

    It ends in a backslash, which would escape the closing quotation mark; hence the dot.
    """
    python, name = (text.replace("%", "%%") for text in (sys.executable, name or "."))
    lines = [
        "@echo off",
        f"rem {_ABOUT}",
        "chcp 65001 >nul",
        "set REBAL=rebal",
        f'if exist "{python}" set REBAL="{python}" -P -m rebal',
        f'%REBAL% watch "%~dp0{name}" --open',
        "pause",
    ]
    return "".join(f"{line}\r\n" for line in lines)


def _for_macos(name: str) -> str:
    python, arguments = shlex.quote(sys.executable), f'watch "$(dirname "$0")"{shlex.quote("/" + name)} --open'
    lines = [
        "#!/bin/sh",
        f"# {_ABOUT}",
        f"if [ -x {python} ]; then exec {python} -P -m rebal {arguments}; fi",
        f"exec rebal {arguments}",
    ]
    return "".join(f"{line}\n" for line in lines)
