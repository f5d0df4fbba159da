"""Files and sheets that are not read, but may have been meant as a table of the book."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection
from functools import lru_cache

from rebal.book.schema.table_schemas import FUNCTION_KINDS, SCHEMAS
from rebal.findings import Place, name_key
from rebal.tables.finding_log import FindingLog
from rebal.tables.formats.by_content import TABLE_SUFFIXES, UNREAD_SUFFIXES
from rebal.tables.grid import Grid
from rebal.tables.headers import Reading
from rebal.tables.layout import find_header

_VITAL = ("holdings", "securities", "constraints", "settings", "benchmark", "lots", "recent_sales")
_PLAIN_KINDS = [kind for kind in SCHEMAS if kind not in (*FUNCTION_KINDS, "common_constraints")]
_OTHER_NAMES = {
    **dict.fromkeys(("rules", "limits", "restrictions", "guidelines", "mandate"), "constraints"),
    **dict.fromkeys(("model", "model_portfolio", "target", "targets", "target_weights", "index", "bench"), "benchmark"),
    **dict.fromkeys(("config", "options", "parameters"), "settings"),
    **dict.fromkeys(("alpha", "alphas", "universe", "security_master"), "securities"),
    **dict.fromkeys(("loadings", "factor_loadings"), "exposures"),
    "factor_cov": "factor_covariance",
    "cov": "covariance",
}


@lru_cache(maxsize=256)
def _likeness(key: str) -> tuple[str, str]:
    """The table whose name this is but for a slip, and the table whose name is one of its words."""
    bare = re.sub(r"^copy_of_|_?(\(\d+\)|copy|kopie)$", "", key)
    words = {word.rstrip("s") for word in re.split(r"[\W_\d]", key)}
    near = difflib.get_close_matches(bare, _PLAIN_KINDS, n=1, cutoff=0.82)
    kin = (kind for kind in _PLAIN_KINDS if kind in re.split(r"[\W_\d]", key) or kind[:-1] in words & {"constraint"})
    return "".join(near), next(kin, "")


def tell_lookalike(label: str, place: Place, present: Collection[str], log: FindingLog) -> None:
    """A rule in `constraint.csv` must not be lost to a typing error."""
    key = name_key(label if place.sheet else label.partition(".")[0])
    near, kin = _likeness(key)
    kind = near or kin or _OTHER_NAMES.get(key, "")
    if label.startswith("_") or not kind or (not near and not kin and kind in present):
        return
    suffix = "." + label.rpartition(".")[2].casefold() if "." in label else ""
    readable = bool(place.sheet) or suffix in TABLE_SUFFIXES
    advice = f"name it '{kind}'" if place.sheet else f"save it as {kind}.csv or {kind}.xlsx"
    message = f"This is not read. If it is the {kind} table, {advice}; if not, start its name with '_'."
    lost = kind in _VITAL and kind not in present and (near or kin == "constraints")
    if lost and (readable or suffix in (*UNREAD_SUFFIXES, "")):
        log.error(message, place)
    elif readable or lost:
        log.warn(message, place, code="unused_table")


def tell_stray_rules(grid: Grid, log: FindingLog) -> None:
    """A sheet of rules under any other name."""
    if not grid.place.sheet.startswith("_") and find_header(grid, SCHEMAS["constraints"][0], Reading()) is not None:
        log.warn(
            "This sheet looks like rules, but it is not read. Move its rows to the sheet `constraints`, or start its "
            "name with '_'.",
            grid.place,
            code="unused_table",
        )
