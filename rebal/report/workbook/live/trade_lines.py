"""The Trades sheet as the formulas read it, which is as `rebal check` does.

Line n is INDEX(a whole column, n), and Trades looks its own figures up by ROW(). So no reference moves or breaks when
lines are sorted, deleted, inserted, or cut and pasted.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from rebal.arrays import Floats, Ints, Texts, totals
from rebal.live_model import FIRST_ROW, LiveModel
from rebal.report.array_table import ArrayTable
from rebal.report.workbook.live.formula_sheet import Cells, FormulaSheet, afar, literal
from rebal.tables.grid import texts_of
from rebal.tolerances import ROUNDOFF

SPARE_LINES = 20
_INSERTED_LINES = 30  # that are read beyond the spare ones
_SPACES = re.compile(" +")
_FAULTS = (
    "The symbol is not one that this account holds or may buy.",
    "The quantity must be a number: 0 for no trade.",
    "The side must be buy or sell.",
    "A cell holds an error.",
)


class TradeLines:
    """`letters` gives the column on Trades of account (if any), symbol, side, quantity and value."""

    def __init__(self, sheet: FormulaSheet, model: LiveModel, trades: ArrayTable, letters: Mapping[str, str]) -> None:
        self._sheet, self._model, self._letters = sheet, model, letters
        positions, self._count = model.positions, trades.size + SPARE_LINES + _INSERTED_LINES
        self._rows = range(FIRST_ROW, FIRST_ROW + self._count)
        self.by_value = not (positions.tradable & np.isfinite(positions.unit_value)).any()
        keys = np.where(positions.tradable, positions.account + "|" + positions.symbol, "")
        place = dict(zip(keys.tolist(), range(len(keys)), strict=True))
        keys = texts_of([_SPACES.sub(" ", key) for key in keys.tolist()])  # as TRIM leaves them
        accounts = trades["account"].tolist() if "account" in letters else [""] * trades.size
        self._place = np.array(
            [place[f"{a}|{s}"] for a, s in zip(accounts, trades["symbol"].tolist(), strict=True)], int
        )
        self._sign = np.where(trades["side"] == "buy", 1.0, -1.0)
        units, quantity = np.nan_to_num(positions.unit_value), trades.numbers("quantity")
        self._size = np.where(units[self._place] > 0, quantity * units[self._place], trades.numbers("value"))

        self._position = self._add_positions(sheet.add("Account|symbol", keys))
        self._unit = self._add_lookups(sheet.add("Unit value", units), units)
        self._sizes, self._fault, self._amount = self._add_amounts()
        net = totals(self._place, self._sign * self._size, len(keys))
        # False if the table's lines, read as `check` reads them, are not the trades that were audited.
        self.is_faithful = bool(np.allclose(net, model.values[: len(keys)], rtol=ROUNDOFF / 10, atol=0))
        self._audited = sheet.add("Amount as audited", model.values[: len(keys)])

    def inputs(self) -> list[str]:
        """The formula of each position's net amount."""
        position, amount = self._position.all, self._amount.all
        return [f"SUMIF({position},{place},{amount})" for place in range(1, self._audited.size + 1)]

    def changed(self) -> str:
        """A formula for how many positions are traded otherwise than was audited."""
        now, audited = Cells(0, self._audited.size).all, self._audited.all
        return f"SUMPRODUCT(1*(ABS({now}-{audited})>{ROUNDOFF:G}*ABS({audited})))"

    def first_fault(self) -> str:
        """A formula for a sentence on the first line that cannot be read; empty if all can."""
        faults, last = self._fault.all, self._rows[-1]
        line = f'MATCH("?*",{faults},0)'
        typed = [self._column(key) for key in ("symbol", "value" if self.by_value else "quantity")]
        beyond = "+".join(f"COUNTA({one})-COUNTA(INDEX({one},1):INDEX({one},{last}))" for one in typed)
        headers = ",".join(f'INDEX({self._column(key)},1)="{key}"' for key in self._letters)
        return (
            f'IFERROR(IF(NOT(AND({headers})),"The headers of Trades were changed.",'
            f'IF({beyond}>0,"Trades goes on past line {last}.",'
            f'IFERROR("Line "&({line}+1)&" of Trades: "&INDEX({faults},{line}),""))),"A column of Trades is gone.")'
        )

    def formulas(self, trades: ArrayTable, described: Mapping[str, Mapping[str, str]], told: str) -> dict[str, Texts]:
        """For the columns of Trades, spare lines included. `told` is what a line says once it is edited."""
        positions, sheet, count = self._model.positions, self._sheet, trades.size + SPARE_LINES
        position, cells = f"INDEX({afar(self._position.by_row)},ROW())", afar(Cells(0, len(self._model.values)).all)

        def looked_up(header: str, values: Floats | Ints | Texts) -> str:
            return f"INDEX({afar(sheet.add(header, values).all)},{position})"

        net, audited = f"INDEX({cells},{position})", f"INDEX({afar(self._audited.all)},{position})"
        fault = f"INDEX({afar(self._fault.by_row)},ROW())"
        same = {
            "weight_before": looked_up("Weight before", positions.weight_before),
            "weight_after": f"INDEX({cells},{looked_up('Cell of weight', positions.weight + 1)})",
            "edit": f'IF({fault}<>"",{fault},IF(ABS({net}-{audited})>{ROUNDOFF:G}*ABS({audited}),{told},""))',
        }
        if not self.by_value:
            same["price"] = f"1/(1/{looked_up('Price', positions.price)})"  # blank, not 0, where there is none
        for key, texts in described.items():
            same[key] = (
                looked_up(key, texts_of([texts.get(symbol, "") for symbol in positions.symbol.tolist()])) + '&""'
            )
        if (positions.cost >= 0).all() and trades["cost"].any():
            sizes = f"SUMIF({afar(self._position.all)},{position},{afar(self._sizes.all)})"
            share = f"INDEX({afar(self._sizes.by_row)},ROW())/{sizes}"  # a security may have several lines
            same["cost"] = f"INDEX({cells},{looked_up('Cell of cost', positions.cost + 1)})*{share}"
        found = {key: np.full(count, f'IFERROR({formula},"")', object) for key, formula in same.items()}
        if not self.by_value:
            quantity, unit = f"INDEX({self._column('quantity')},ROW())", f"INDEX({afar(self._unit.by_row)},ROW())"
            value = f'IFERROR(IF(ISNUMBER({quantity})*({unit}>0),{quantity}*{unit},""),"")'
            counted = np.append(np.isfinite(trades.numbers("quantity")), np.ones(SPARE_LINES, bool))
            found["value"] = texts_of([value if one else "" for one in counted])
        return found

    def _column(self, key: str) -> str:
        return "Trades!${0}:${0}".format(self._letters[key])

    def _typed(self, key: str) -> list[str]:
        column = self._column(key)
        return [f"INDEX({column},{row})" for row in self._rows]

    def _padded(self, values: Floats, blank: float = 0.0) -> Floats:
        return np.append(values, np.full(self._count - len(values), blank))

    def _add_positions(self, keys: Cells) -> Cells:
        """MATCH ignores case, as rebal does, but takes *, ? and ~ for wildcards."""
        names = set(self._model.positions.account.tolist())
        accounts = ['""'] * self._count
        if "account" in self._letters:
            only = literal(names.pop()) if len(names) == 1 else '""'
            accounts = [f'IF({cell}="",{only},{cell})' for cell in self._typed("account")]
        formulas = [
            f'IFERROR(MATCH(SUBSTITUTE(SUBSTITUTE(SUBSTITUTE(TRIM({account})&"|"&TRIM({symbol}),"~","~~"),"*","~*"),"?","~?"),'
            f'{keys.all},0),"")'
            for account, symbol in zip(accounts, self._typed("symbol"), strict=True)
        ]
        return self._sheet.add("Line: position", self._padded(self._place + 1.0, np.nan), formulas)

    def _add_lookups(self, column: Cells, units: Floats) -> Cells:
        formulas = [f"IFERROR(INDEX({column.all},{position}),0)" for position in self._position.each()]
        return self._sheet.add("Line: unit value", self._padded(units[self._place]), formulas)

    def _add_amounts(self) -> tuple[Cells, Cells, Cells]:
        """The quantity counts; the value only for a security that has no price."""
        sheet, (symbols, sides, quantities, values) = (
            self._sheet,
            map(self._typed, ("symbol", "side", "quantity", "value")),
        )
        sizes = [
            f'IFERROR(IF(ISTEXT({v})*({v}<>""),-1,IF(ISNUMBER({q})*(({unit}>0)+({q}=0)),{q}*{unit},'
            f'IF(({unit}=0)*({q}="")*ISNUMBER({v}),{v},-1))),-1)'
            for q, v, unit in zip(quantities, values, self._unit.each(), strict=True)
        ]
        size = sheet.add("Line: size", self._padded(self._size, -1.0), sizes)
        signs = [f'IFERROR((TRIM({side})="buy")-(TRIM({side})="sell"),0)' for side in sides]
        sign = sheet.add("Line: sign", self._padded(self._sign), signs)
        texts = sheet.add("Faults", texts_of(_FAULTS))
        unknown, no_number, no_side, error = map(texts.at, range(len(_FAULTS)))
        if self.by_value:
            no_number = sheet.one("Fault", _FAULTS[1].replace("quantity", "value"))
        lines = zip(symbols, sides, quantities, values, self._position.each(), size.each(), sign.each(), strict=True)
        faults = [
            f'IFERROR(IF({symbol}&{side}&{q}&{v}="","",IF({position}="",{unknown},IF({amount}<0,{no_number},'
            f'IF(({direction}=0)*({amount}>0),{no_side},"")))),{error})'
            for symbol, side, q, v, position, amount, direction in lines
        ]
        fault = sheet.add("Line: fault", np.full(self._count, "", object), faults)
        amounts = list(map("{}*MAX({},0)".format, sign.each(), size.each()))
        return size, fault, sheet.add("Line: amount", self._padded(self._sign * self._size), amounts)
