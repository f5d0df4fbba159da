"""What a report does when its trade list is edited: what follows the edit, what is marked out of date, and the verdict.

Green belongs to the list that was audited. An edited list is red if the formulas find a breach, and never green.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rebal.arrays import Texts
from rebal.live_model import FIRST_ROW, MOST_POSITIONS, NO_CELL, Link, LiveModel, column_letters
from rebal.outcome import Outcome
from rebal.report.array_table import ArrayTable
from rebal.report.workbook.display_tables import DisplayTables, descriptions
from rebal.report.workbook.layouts import LAYOUTS
from rebal.report.workbook.live.formula_sheet import Cells, FormulaSheet, afar, literal, number, write_matrices
from rebal.report.workbook.live.limit_lines import OUT_OF_DATE, SPARE_BREACHES, LimitLines
from rebal.report.workbook.live.other_edits import other_edits
from rebal.report.workbook.live.trade_lines import SPARE_LINES, TradeLines
from rebal.report.workbook.sheets import Sheets
from rebal.report.workbook.styles import TONES
from rebal.report.workbook.table_columns import FORMULA, arrange
from rebal.tables.grid import texts_of
from rebal.tables.write import Sheet
from rebal.tolerances import NO_WEIGHT, SAME_NUMBER

# Names of cells, for conditional formats, which cannot refer to another sheet.
EDITED, TONE = "rebal_edited", "rebal_tone"
_CHECK = "Save, and run rebal check before you trade."
_READ_BACK = {"trades": ("symbol", "side", "quantity", "value"), "lot_sales": ("symbol", "lot", "quantity")}
_MOST_NAMED = 3
# By table, a column that follows edits and the column of its difference from the target.
_AGAINST_TARGET = {
    "positions": ("weight_after", "active"),
    "exposures": ("after", "active"),
    "drift": ("after", "drift_after"),
}


class WhatIf:
    """Gives the `tables` a column of formulas beside each column that follows edits."""

    def __init__(self, outcome: Outcome, tables: DisplayTables, model: LiveModel | None) -> None:
        self._sheet, self._tables, self._model = FormulaSheet(), tables, model
        self._spare: dict[str, ArrayTable] = {}
        self.notes: list[str] = []
        if model is None or not self._follow(outcome, model):
            self._freeze(outcome)

    @property
    def is_live(self) -> bool:
        return self._model is not None

    @property
    def edited(self) -> str:
        """A condition, for the formulas of other sheets."""
        return afar(self._edited)

    def banner(self) -> str:
        return afar(self._banner)

    def figure(self, key: str, value: float | None) -> str:
        """The formula of a figure of the summary, if there is a cell that gives its value."""
        cell = self._model.figures.get(key) if self._model else None
        if self._model is None or cell is None or value is None:
            return ""
        agrees = abs(self._model.values[cell] - value) <= SAME_NUMBER * max(abs(value), self._scale(key))
        return afar(Cells(0, 0).at(cell)) if agrees else ""

    def spare_lines(self, name: str) -> ArrayTable | None:
        return self._spare.get(name)

    def write(self, sheets: Sheets, trade_columns: int, tables: Sequence[Sheet]) -> None:
        """Trades was written with so many columns, and `tables` are the book's sheets that invite edits."""
        self._sheet.fill(self._other_edits, texts_of([""]), [other_edits(self._sheet, trade_columns, tables)])
        self._sheet.write(sheets)
        write_matrices(sheets, self._model.matrices if self._model else ())
        sheets.workbook.define_name(EDITED, "=" + self.edited)
        sheets.workbook.define_name(TONE, "=" + afar(self._tone))

    def _scale(self, key: str) -> float:
        """Cash of next to nothing is a difference of amounts as large as the portfolio."""
        assert self._model is not None
        return float(self._model.values[self._model.figures["value"]]) if key == "cash_after" else 1.0

    def _follow(self, outcome: Outcome, model: LiveModel) -> bool:
        sheet, trades = self._sheet, self._tables["trades"]
        cells = sheet.reserve("Cells", len(model.values))
        for constants in model.constants:
            sheet.add("Constants", constants)
        lines = TradeLines(sheet, model, trades, self._letters("trades", outcome))
        if not lines.is_faithful:
            return False
        inputs = lines.inputs()
        sheet.fill(cells, model.values, [*inputs, *model.formulas[len(inputs) :]])
        limits = LimitLines(sheet, model, self._tables["compliance"])
        fault, breached = sheet.one("Fault", "", lines.first_fault()), limits.breached()
        changes = [f'({fault}<>"")', lines.changed(), *self._differences("lot_sales", outcome)]
        self._edited = sheet.one("Edited", 0.0, f"IFERROR(1*({'+'.join(changes)}>0),1)")
        short = self._add_verdict(outcome, model, fault, breached)

        for (name, column), link in model.links.items():
            self._attach(name, {column: _linked(link)})
        for name, (after, difference) in _AGAINST_TARGET.items():
            if (name, after) in model.links:
                link = model.links[name, after]
                offset = link.offset - self._tables[name].numbers("target")
                cell = np.where(np.isfinite(offset + self._tables[name].numbers(difference)), link.cell, NO_CELL)
                self._attach(name, {difference: _linked(Link(cell, link.scale, offset))})
        if ("drift", "after") in model.links:
            link = model.links["drift", "after"]
            self._attach("drift", {"status": _band_statuses(self._tables["drift"], _linked(link), self.edited)})
        self._attach("compliance", limits.formulas(self.edited))
        self._add_spare("compliance", SPARE_BREACHES, limits.spare_formulas(self._edited))
        formulas = lines.formulas(trades, descriptions(outcome.book), afar(short))
        self._tables["trades"] = trades.plus(edit=np.full(trades.size, "", object))
        self._attach("trades", {key: column[: trades.size] for key, column in formulas.items()})
        self._add_spare("trades", SPARE_LINES, {key: column[trades.size :] for key, column in formulas.items()})
        return True

    def _add_verdict(self, outcome: Outcome, model: LiveModel, fault: str, breached: str) -> str:
        """Gives the address of its short form, for the edited lines."""
        broken = f"MID({breached},3,200)"
        holds, tone = "every hard limit holds by the formulas.", "notice"
        if model.unfollowed:
            more = [f"{len(model.unfollowed) - _MOST_NAMED} more"] * (len(model.unfollowed) > _MOST_NAMED)
            holds = (
                f"no breach found, but formulas cannot follow {', '.join([*model.unfollowed[:_MOST_NAMED], *more])}."
            )
        if model.unfollowed or outcome.summary.get("concerns"):
            tone = "warn"

        def by_case(unread: str, breach: str, fine: str, error: str) -> str:
            cases = f'IF({fault}<>"",{unread},IF({breached}<>"",{breach},{literal(fine)}))'
            return f"IFERROR({cases},{literal(error)})"

        unknown = f"Edited, and the formulas cannot follow. {_CHECK}"
        banner = by_case(
            f'"Edited, and the list cannot be read. "&{fault}',
            f'"Edited, and not compliant: the list breaks "&{broken}&"."',
            f"Edited: {holds} {_CHECK}",
            unknown,
        )
        self._add_banner(outcome, banner, by_case('"bad"', '"bad"', tone, "bad"))
        short = by_case('"Edited"', f'"The list breaks "&{broken}', "Edited; no breach found", "Edited")
        return self._sheet.one("In short", "", f'IF({self._edited},{short},"")')

    def _freeze(self, outcome: Outcome) -> None:
        """Nothing follows an edit, but the report still notices one."""
        self._sheet, self._model = FormulaSheet(), None
        changes = [*self._differences("trades", outcome), *self._differences("lot_sales", outcome)]
        self._edited = self._sheet.one("Edited", 0.0, f"IFERROR(1*({'+'.join(changes)}>0),1)")
        said = f"Edited or sorted: this report holds values only, and they are of the list as it was. {_CHECK}"
        self._add_banner(outcome, literal(said), '"warn"')
        why = ". A batch gives formulas to every report if the setting what_if is true"
        if outcome.book and not outcome.book.settings.what_if:
            why = ": the setting what_if is off"
        elif self._tables["positions"].size > MOST_POSITIONS:
            why = f": it has more than {MOST_POSITIONS:,} positions"
        self.notes.append(f"This report holds values, not formulas, and does not follow edits to the trades{why}.")

    def _add_banner(self, outcome: Outcome, words: str, tone: str) -> None:
        """After an edit of another kind, only red keeps its words and its colour."""
        verdict, sheet = outcome.summary.get("verdict", ""), self._sheet
        self._other_edits = sheet.reserve("Other edits", 1)
        other, audited = self._other_edits.at(0), '"bad"' if TONES[outcome.status] == "bad" else '""'
        tone = sheet.one("Tone of the list", audited.strip('"'), f"IF({self._edited},{tone},{audited})")
        said = sheet.one("The list", verdict, f"IF({self._edited},{words},{sheet.one('As audited', verdict)})")
        self._banner = sheet.one("Verdict", verdict, f'IF({other}="",{said},{other}&IF({tone}="bad"," "&{said},""))')
        self._tone = sheet.one("Tone", audited.strip('"'), f'IF(({other}="")+({tone}="bad"),{tone},"warn")')

    def _differences(self, name: str, outcome: Outcome) -> list[str]:
        """Formulas that are 0 while the cells of a sheet that `check` reads equal a copy of them."""
        table, formulas = self._tables[name], []
        for key, letters in self._letters(name, outcome).items() if table.size or name == "trades" else ():
            column, values = f"'{LAYOUTS[name].sheet}'!${letters}:${letters}", table[key]
            filled = np.isfinite(values) if values.dtype.kind == "f" else values != ""
            formulas.append(f"ABS(COUNTA({column})-{filled.sum() + 1})")
            if table.size:
                copy = self._sheet.add(f"{LAYOUTS[name].sheet}: {key}", values)
                formulas.append(f"SUMPRODUCT(1*(INDEX({column},2):INDEX({column},{table.size + 1})<>{copy.all}))")
        return formulas

    def _attach(self, name: str, formulas: dict[str, Texts]) -> None:
        self._tables[name] |= {FORMULA + key: cells for key, cells in formulas.items() if any(cells)}

    def _add_spare(self, name: str, count: int, formulas: dict[str, Texts]) -> None:
        table = self._tables[name]
        given = {FORMULA + key: cells for key, cells in formulas.items() if key in table}
        table |= {key: np.full(table.size, "", object) for key in given if key not in table}
        numbers, texts = np.full(count, np.nan), np.full(count, "", object)
        blank = {key: numbers if values.dtype.kind in "fiu" else texts for key, values in table.items()}
        self._spare[name] = ArrayTable(blank | given)

    def _letters(self, name: str, outcome: Outcome) -> dict[str, str]:
        """Where the columns lie that `check` reads."""
        keys = [column.key for column in arrange(name, self._tables[name], outcome)[1]]
        return {key: column_letters(place) for place, key in enumerate(keys) if key in ("account", *_READ_BACK[name])}


def _band_statuses(drift: ArrayTable, weights: Texts, edited: str) -> Texts:
    """As the drift table has them: outside, or else inside or brought back, by the weight before."""
    formulas = []
    for line, after in zip(drift.records(), weights, strict=True):
        least, most = line["lower"] - NO_WEIGHT, line["upper"] + NO_WEIGHT
        tests = [f"{after}{sign}{number(bound)}" for sign, bound in (("<", least), (">", most)) if np.isfinite(bound)]
        inside = "brought back" if line["before"] < least or line["before"] > most else "inside"
        now = f'IF(OR({",".join(tests)}),"outside","{inside}")' if after else literal(OUT_OF_DATE)
        formulas.append(f"IF({edited},{now},{literal(line['status'])})" if tests else "")
    return texts_of(formulas)


def _linked(link: Link) -> Texts:
    prefix, lines = afar("$A$"), zip(*(column.tolist() for column in link), strict=True)
    return texts_of(
        [
            f"{prefix}{cell + FIRST_ROW}{f'*{scale:.15G}' if scale != 1 else ''}{f'{offset:+.15G}' if offset else ''}"
            if cell != NO_CELL
            else ""
            for cell, scale, offset in lines
        ]
    )
