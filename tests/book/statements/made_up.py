"""Statements of an imaginary broker, laid out at random, each with the positions that it holds."""

import random
from dataclasses import dataclass

HEADERS = (
    ("Symbol", "Description", "Quantity", "Avg Cost", "Last Price", "Market Value", "Gain/Loss"),
    ("Kürzel", "Bezeichnung", "Stück", "Einstandskurs", "Kurs", "Kurswert", "Gewinn"),
    ("Ticker", "Name", "Holdings on hand", "Paid", "Quote", "Worth now", "Profit"),  # only arithmetic tells these
)
CLASSES = ("Equities", "Bonds", "Funds")


@dataclass
class MadeUp:
    rows: list
    quantities: dict
    cash: float
    states_total: bool
    comma: bool

    def lose_largest(self):
        """Takes out the largest position, with its lots."""
        at = self.rows.index(
            max((row for row in self.rows if row and row[0] in self.quantities), key=lambda row: row[5])
        )
        del self.rows[at]
        while self.rows[at] and self.rows[at][0].startswith("2021"):
            del self.rows[at]

    def text(self):
        def cell(one):
            if isinstance(one, str):
                return one
            written = f"{one:,}" if isinstance(one, int) else f"{one:,.2f}"
            return written.translate(str.maketrans(",.", ".,")) if self.comma else f'"{written}"'

        return "".join((";" if self.comma else ",").join(map(cell, row)) + "\n" for row in self.rows)


def _line(label, value):
    return [label, "", "", "", "", float(value), ""]


def _position(rng, symbol, with_lots):
    lots = [rng.randint(3, 400) for _ in range(rng.randint(1, 3))]
    price, paid = (rng.randint(500, 40_000) / 100 for _ in range(2))

    def line(label, name, count):
        return [label, name, count, paid, price, round(count * price, 2), round(count * (price - paid), 2)]

    under = [line(f"2021-0{n + 1}-15", "", count) for n, count in enumerate(lots)]
    return [line(symbol, f"{symbol.title()} Industries", sum(lots)), *(under if with_lots else [])]


def made_up(seed):
    rng = random.Random(seed)
    symbols = ["".join(rng.choices("BDFGKLMPRVXZ", k=3)) + chr(65 + n) for n in range(rng.randint(6, 12))]
    with_lots = rng.random() < 0.3
    positions = [_position(rng, symbol, with_lots) for symbol in symbols]
    header, groups = list(rng.choice(HEADERS)), rng.choice(["none", "heading", "sum above", "sum below", "blocks"])
    body = [header]
    for number, name in enumerate(CLASSES):
        members = positions[number::3]
        lines, worth = [row for one in members for row in one], sum(one[0][5] for one in members)
        body += {
            "none": lines,
            "heading": [[name], *lines],
            "sum above": [_line(name, worth), *lines],
            "sum below": [*lines, _line(f"Total {name}", worth)],
            "blocks": [[], [name], header, *lines] if number else lines,
        }[groups]
    cash = rng.randint(100_000, 900_000) / 100
    total = sum(one[0][5] for one in positions) + cash
    cash_at, total_at = rng.choice(["line", "above", "below"]), rng.choice(["line", "above", "below", "nowhere"])
    total_at = "above" if total_at == "line" and cash_at != "line" else total_at
    amounts = (("Cash", cash, cash_at), ("Total", total, total_at))
    above, below = ([[f"{label}:", value] for label, value, at in amounts if at == side] for side in ("above", "below"))
    body += [_line(label, value) for label, value, at in amounts if at == "line"]
    rows = [
        ["Positions by kind of asset"],
        *above,
        [],
        *body,
        [],
        *below,
        ["Prices are delayed by a quarter of an hour."],
    ]
    return MadeUp(rows, {one[0][0]: one[0][2] for one in positions}, cash, total_at != "nowhere", rng.random() < 0.4)
