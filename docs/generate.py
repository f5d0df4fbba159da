"""Rewrites the tables of measures and settings from the code: python docs/generate.py"""

from __future__ import annotations

import re
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from rebal.book.settings import Settings
from rebal.measures.catalog import FAMILIES, Entry, measure_of

_BLOCK = re.compile(r"(?<=<!-- generated -->\n).*(?=<!-- end -->)", re.DOTALL)
_EXAMPLES = {":COL=VALUE": ":a=b", ":N": ":1", ":P": ":1"}


def measures(entries: tuple[Entry, ...]) -> list[list[str]]:
    lines = [["Measure", "Unit", "What it measures", "Takes"]]
    for spelling, _, about in entries:
        head, colon, argument = spelling.partition(":")
        measure = measure_of(head + _EXAMPLES.get(colon + argument, colon + argument))
        takes = ["Versus"] * measure.takes_versus + ["factors"] * measure.takes_factors
        lines.append([f"`{spelling}`", measure.unit, about, ", ".join(takes)])
    return lines


def settings() -> list[list[str]]:
    documented = [one for one in fields(Settings) if one.metadata]
    return [["Setting", "Default", "Meaning"], *([f"`{one.name}`", _default(one), _about(one)] for one in documented)]


def _default(setting: Field[Any]) -> str:
    value = setting.default
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value).lower()


def _about(setting: Field[Any]) -> str:
    choices = ", ".join(f"`{choice}`" for choice in setting.metadata["choices"])
    return str(setting.metadata["about"]) + (f" One of {choices}." if choices else "")


def _table(header: list[str], *lines: list[str]) -> str:
    return "".join(f"| {' | '.join(line)} |\n" for line in (header, ["---"] * len(header), *lines))


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    wanted, families = {}, (f"## {name}\n\n{_table(*measures(entries))}" for name, entries in FAMILIES.items())
    for name, table in (("measures.md", "\n".join(families)), ("settings.md", _table(*settings()))):
        path = Path(__file__).with_name(name)
        before, after = _BLOCK.split(path.read_text(encoding="utf-8"))
        wanted[path] = before + table + after
    return wanted


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
