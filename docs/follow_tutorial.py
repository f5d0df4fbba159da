"""Follows the tutorial as a reader would, and writes what came out into the page: python docs/follow_tutorial.py

A `csv` block is saved, and a `text` block is read, under the file name that ends the sentence before it. A `console`
block is a command and its output, cut short where its last line is "...". The pictures need LibreOffice and pdftoppm.
"""

from __future__ import annotations

import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

PAGE = Path(__file__).with_name("tutorial.md")
_BLOCK = re.compile(r"(?:`(?P<file>[^`\s]+)`:\n\n)?```(?P<kind>\w+)\n(?P<body>.*?)```", re.DOTALL)
_CUT = "..."


def follow(folder: Path, after_command: Callable[[str, int], object]) -> str:
    """The page with the output of today's code. `after_command` is given each command and its exit code."""

    def step(block: re.Match[str]) -> str:
        body = block["body"]
        if block["kind"] == "csv":
            (folder / block["file"]).parent.mkdir(exist_ok=True)
            (folder / block["file"]).write_text(body, encoding="utf-8")
        elif block["kind"] == "text":
            body = (folder / block["file"]).read_text(encoding="utf-8-sig")
        else:
            prompt, *shown = body.splitlines()
            command = prompt.removeprefix("$ ")
            done = subprocess.run(
                [sys.executable, "-X", "utf8", "-m", *shlex.split(command)],
                cwd=folder,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
            )
            after_command(command, done.returncode)
            lines = [line.rstrip() for line in done.stdout.replace("\\", "/").splitlines()]
            lines = [*lines[: len(shown) - 1], _CUT] if shown[-1:] == [_CUT] else lines
            body = "".join(f"{line}\n" for line in (prompt, *lines))
        return f"{block.string[block.start() : block.start('body')]}{body}```"

    return _BLOCK.sub(step, PAGE.read_text(encoding="utf-8"))


def draw(report: Path, folder: Path) -> None:
    """Pictures of the top of the report's first two pages."""
    profile = f"-env:UserInstallation={(folder / 'office').as_uri()}"
    subprocess.run(["soffice", "--headless", profile, "--convert-to", "pdf", "--outdir", folder, report], check=True)
    for page, name, top, height in (("1", "summary", "40", "460"), ("2", "trades", "45", "170")):
        crop = ["-png", "-singlefile", "-scale-to-x", "1000", "-scale-to-y", "-1", "-y", top, "-H", height, "-f", page]
        picture = PAGE.with_name(f"tutorial-{name}")
        subprocess.run(["pdftoppm", *crop, folder / f"{report.stem}.pdf", picture], check=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        report = folder / "june" / "results" / "rebalance.xlsx"

        def draw_the_first_report(command: str, code: int) -> None:
            if report.exists() and not (folder / "rebalance.pdf").exists():
                draw(report, folder)

        PAGE.write_text(follow(folder, draw_the_first_report), encoding="utf-8")


if __name__ == "__main__":
    main()
