"""Text that a spreadsheet will not run as a formula when it opens a CSV file, and that reads back unchanged."""

from __future__ import annotations

import re

# Apostrophes already in front get one more, which makes the escape reversible.
_DANGEROUS = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")


def escape_text(text: str) -> str:
    return f"'{text}" if _DANGEROUS.match(text) else text


def unescape_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _DANGEROUS.match(text) else text
