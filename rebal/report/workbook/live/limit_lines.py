"""Every line of every limit, tested by a formula, and what Compliance shows of them."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from rebal.arrays import Floats, Texts
from rebal.live_model import FIRST_ROW, LiveLimit, LiveModel, row_name
from rebal.report.array_table import ArrayTable
from rebal.report.workbook.live.formula_sheet import Cells, FormulaSheet, afar, literal, number
from rebal.tables.grid import texts_of

OUT_OF_DATE = "out of date"
# Compliance lists only some securities of a row. These lines show others that an edit puts in breach.
SPARE_BREACHES = 10
_LISTED, _UNLISTED = 1, 2  # a line's flag when it is breached
_SEE_BELOW = "Others break it: see the last lines."
_UNDEFINED = "1E+299"


class LimitLines:
    def __init__(self, sheet: FormulaSheet, model: LiveModel, compliance: ArrayTable) -> None:
        self._sheet, self._model, self._table = sheet, model, compliance
        self._lines = compliance.records()
        order = {row: place for place, row in enumerate(dict.fromkeys(limit.constraint for limit in model.limits))}
        self._limits = sorted(model.limits, key=lambda limit: order[limit.constraint])
        self._starts = np.cumsum([0, *(len(limit.cell) for limit in self._limits)])
        self._places = self._locate()
        marks = np.full(self._starts[-1], _UNLISTED)
        marks[[self._starts[limit] + line for limit, line in filter(None, self._places)]] = _LISTED
        tests = [test for limit in self._limits for test in _outside(limit)]
        outside = [_is_outside(limit, model.values) for limit in self._limits]
        self._broken = {limit.constraint for limit, lines in zip(self._limits, outside, strict=True) if lines.any()}
        flags = list(map("{}*{}".format, marks.tolist(), tests))
        self._flags = sheet.add("Limit: breached", np.concatenate(outside) * marks, flags)
        ends = {limit.constraint: end for limit, end in zip(self._limits, self._starts[1:], strict=True)}
        spans = zip(ends, pairwise([0, *ends.values()]), strict=True)
        self._spans = {row: self._flags.span(first, end - 1) for row, (first, end) in spans}  # each row's flags
        self._unlisted = np.add.reduceat(marks == _UNLISTED, self._starts[:-1]) > 0

    def breached(self) -> str:
        """The address of a text that names the rows in breach, each after a comma."""
        chain, texts, formulas = self._sheet.reserve("Rows in breach", len(self._spans)), [""], []
        for index, (row, span) in enumerate(self._spans.items()):
            earlier, name = f"{chain.at(index - 1)}&" if index else "", f", {row_name(row)}"
            formulas.append(f'{earlier}IF(SUM({span})>0,{literal(name)},"")')
            texts.append(texts[-1] + name * (row in self._broken))
        self._sheet.fill(chain, texts_of(texts[1:]), formulas)
        return chain.at(len(self._spans) - 1)

    def formulas(self, edited: str) -> dict[str, Texts]:
        """For the lines of Compliance. Until an edit, a status is the audit's own, which knows more."""
        found: dict[str, list[str]] = {"status": [], "after": [], "miss": [], "note": []}
        for line, place in zip(self._lines, self._places, strict=True):
            scale = 100 if line["unit"] == "percent" else 1
            audited = {key: number(line[key] / scale) if np.isfinite(line[key]) else '""' for key in ("after", "miss")}
            audited |= {key: literal(line[key]) for key in ("status", "note")}
            now = self._line(*place) if place else _unfollowed(line)
            for key, formulas in found.items():
                formulas.append(f"IF({edited},{now[key]},{audited[key]})" if key in now else "")
        # For the Summary, which has one line per row: whether only other lines of that row are breached.
        found["elsewhere"] = [
            f"{edited}*SUM({afar(self._spans[row])})*({afar(self._flags.at(self._starts[place[0]] + place[1]))}=0)"
            if place
            else ""
            for row, place in zip(self._table["constraint"].tolist(), self._places, strict=True)
        ]
        return {key: texts_of(formulas) for key, formulas in found.items()}

    def spare_formulas(self, edited: str) -> dict[str, Texts]:
        """For the lines below those: each finds the next breach of a line that is not listed."""
        sheet, limits, flags = self._sheet, self._limits, self._flags
        found, places, formulas = sheet.reserve("Next breach", SPARE_BREACHES), np.full(SPARE_BREACHES, np.nan), []
        for index in range(SPARE_BREACHES):
            after = found.at(index - 1) if index else "0"
            rest = f"INDEX({flags.all},{after}+1):{flags.at(flags.size - 1)}"
            formulas.append(f'IFERROR(IF({edited},{after}+MATCH({_UNLISTED},{rest},0),""),"")')
        sheet.fill(found, places, formulas)
        starts = sheet.add("Limit: first line", self._starts[:-1] + 1)
        which = sheet.add("Its limit", places, [f'IFERROR(MATCH({one}+0,{starts.all},1),"")' for one in found.each()])
        told = {line["constraint"]: line for line in self._lines}

        def of_limit(header: str, values: list[Any]) -> list[str]:
            column = afar(sheet.add(f"Limit: {header}", texts_of(values)).all)
            return [f"INDEX({column},{afar(which.at(index))})" for index in range(SPARE_BREACHES)]

        def of_line(header: str, values: list[Any]) -> list[str]:
            column = afar(sheet.add(f"Limit: {header}", np.concatenate(values)).all)
            return [f"INDEX({column},{afar(found.at(index))})" for index in range(SPARE_BREACHES)]

        def described(key: str, default: str) -> list[str]:
            return [told[one.constraint][key] if one.constraint in told else one.words or default for one in limits]

        signs = of_limit(
            "unit", ["%" if one.words or told[one.constraint]["unit"] == "percent" else "" for one in limits]
        )
        cells = afar(Cells(0, len(self._model.values)).all)
        numbers = {
            "after": [f"INDEX({cells},{one})" for one in of_line("cell", [_shown(one) + 1 for one in limits])],
            "lower": of_line("lower", [_bound(one, one.lower) for one in limits]),
            "upper": of_line("upper", [_bound(one, one.upper) for one in limits]),
        }
        texts = {
            "account": of_limit("account", [one.account for one in limits]),
            "constraint": of_limit("row", [one.constraint for one in limits]),
            "status": [f'IF({afar(found.at(index))}="","","breached")' for index in range(SPARE_BREACHES)],
            "period": [f'IF({afar(found.at(index))}="","",1)' for index in range(SPARE_BREACHES)],
            "subject": of_line("subject", [one.subject for one in limits]),
            "measure": of_limit(
                "measure", ["weight" if one.words else told[one.constraint]["measure"] for one in limits]
            ),
            "rule": of_limit("words", described("rule", "")),
        }
        # Lines differ in their units, so these are texts. TEXT would need the reader's own decimal mark.
        for key, cell in numbers.items():
            pairs = zip(cell, signs, strict=True)
            texts[key] = [f'IF({x}="","",ROUND({x}*IF({sign}="%",100,1),4)&{sign})' for x, sign in pairs]
        return {key: texts_of([f'IFERROR({one}&"","")' for one in formulas]) for key, formulas in texts.items()}

    def _locate(self) -> list[tuple[int, int] | None]:
        """For each line of the table, its limit and its line there."""
        table, limits = self._table, {(one.constraint, one.account): place for place, one in enumerate(self._limits)}
        accounts = table["account"].tolist() if "account" in table else [""] * table.size
        periods = list(map(str, table["period"].tolist())) if "period" in table else ["1"] * table.size
        subjects: dict[int, dict[str, int]] = {}
        places: list[tuple[int, int] | None] = []
        for row, account, period, subject in zip(table["constraint"], accounts, periods, table["subject"], strict=True):
            limit = limits.get((row, account), -1) if period == "1" else -1
            if limit not in subjects:
                names = self._limits[limit].subject.tolist() if limit >= 0 else []
                subjects[limit] = dict(zip(names, range(len(names)), strict=True))
            places.append((limit, subjects[limit][subject]) if subject in subjects[limit] else None)
        return places

    def _line(self, place: int, line: int) -> dict[str, str]:
        limit, first = self._limits[place], self._starts[place]
        flag, value = afar(self._flags.at(first + line)), afar(_cell(_shown(limit)[line]))
        if limit.words:
            return {"status": f'IF({flag}>0,"breached","ok")', "after": value}
        bound = f"({afar(_cell(limit.exempt[line]))}<=0)*" if limit.exempt is not None else ""
        lower, upper, tolerance = limit.lower[line], limit.upper[line], number(limit.tolerance)
        beyond = [f"{bound}({number(lower)}-{value})"] if np.isfinite(lower) else []
        beyond += [f"({value}-{number(upper)})"] if np.isfinite(upper) else []
        miss = f"MAX(0,{','.join(beyond)})" if beyond else "0"
        near = [f"{bound}(ABS({value}-{number(lower)})<={tolerance})"] if np.isfinite(lower) else []
        near += [f"(ABS({value}-{number(upper)})<={tolerance})"] if np.isfinite(upper) else []
        resting = limit.resting[line] if limit.resting is not None else ""
        met = literal(resting) if resting else f'IF({"+".join(near) or 0}>0,"binding","ok")'
        status = f'IF({flag}>0,"breached",IF({miss}>{tolerance},"slack",{met}))'
        # Below a least size, the nearest way out may be zero, which only the audit works out.
        found = {"status": status, "after": value, "miss": '""' if bound else f'IF({miss}>{tolerance},{miss},"")'}
        if limit.may_be_undefined:
            shown = f'IF(ISTEXT({value}),"",IF(ABS({value})>{_UNDEFINED},"",{{}}))'
            found = {key: shown.format(found[key]) for key in ("after", "miss")}
            found["status"] = f"IF(ISTEXT({value}),{literal(resting or 'ok')},{status})"
        if self._unlisted[place]:
            others = afar(self._flags.span(first, self._starts[place + 1] - 1))
            found["note"] = f'IF(MAX({others})={_UNLISTED},"{_SEE_BELOW}","")'
        return found


def _cell(index: int) -> str:
    return f"$A${index + FIRST_ROW}"


def _shown(limit: LiveLimit) -> Any:
    return limit.cell if limit.shown is None else limit.shown


def _bound(limit: LiveLimit, side: Floats) -> Floats:
    return np.full(len(side), np.nan) if limit.words else side


def _unfollowed(line: dict[str, Any]) -> dict[str, str]:
    """A line that measures nothing, as a disabled row's, stays as it is."""
    idle = line["status"] in ("disabled", "empty") and not np.isfinite(line["after"])
    return {} if idle else {"status": literal(OUT_OF_DATE), "after": '""', "miss": '""'}


def _hard_range(limit: LiveLimit) -> tuple[Floats, Floats]:
    return limit.lower - limit.slack[0] - limit.tolerance, limit.upper + limit.slack[1] + limit.tolerance


def _outside(limit: LiveLimit) -> list[str]:
    """For each line, a formula that is 1 outside the hard range, and else 0."""
    tests, (least, most) = [], _hard_range(limit)
    excuses = [""] * len(least) if limit.exempt is None else [f"*(A{row}<=0)" for row in limit.exempt + FIRST_ROW]
    for row, low, high, excuse in zip(
        (limit.cell + FIRST_ROW).tolist(), least.tolist(), most.tolist(), excuses, strict=True
    ):
        test = f"(A{row}<{low:.15G}){excuse}" if low > -np.inf else ""
        test = (f"({test}+(A{row}>{high:.15G}))" if test else f"(A{row}>{high:.15G})") if high < np.inf else test or "0"
        tests.append(f"ISNUMBER(A{row})*{test}" if limit.may_be_undefined else test)
    return tests


def _is_outside(limit: LiveLimit, values: Floats) -> Any:
    (least, most), value = _hard_range(limit), values[limit.cell]
    return ((value < least) & (True if limit.exempt is None else values[limit.exempt] <= 0)) | (value > most)
