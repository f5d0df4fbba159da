"""Tax by enumeration, share by share, with nothing of the product's code. Also random books small enough for it."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import product

from tests.tax.books import RATES, Lot, ago, taxed_book

PRICES = {"A": 100, "B": 50}


@dataclass
class Case:
    """All accounts are of one tax group and one wash group."""

    lots: list
    settings: dict
    identical: bool = False
    past: list = field(default_factory=list)  # (symbol, units, loss per share), sold ten days ago by the first account

    @property
    def accounts(self):
        return sorted({lot.account for lot in self.lots})

    @property
    def held(self):
        counts = Counter(dict.fromkeys(product(self.accounts, PRICES), 0))
        for lot in self.lots:
            counts[lot.account, lot.symbol] += lot.quantity
        return dict(counts)

    def book(self, folder, settings=None, cash=0, **tables):
        groups = {"tax_group": "family", "wash_group": "family"} if len(self.accounts) > 1 else {}
        sales = [
            {"account": self.accounts[0], "symbol": symbol, "date": ago(10), "quantity": units, "loss_per_share": loss}
            for symbol, units, loss in self.past
        ]
        return taxed_book(
            folder,
            self.lots,
            PRICES,
            self.settings | groups | (settings or {}),
            cash=dict.fromkeys(self.accounts, cash),
            columns={"A": {"identical": "B"}} if self.identical else None,
            recent_sales=sales,
            **tables,
        )

    def alike(self, one, other):
        return self.identical or one == other

    def choices(self, trades):
        """Every way to take the sales out of the lots, in whole shares."""
        ways = []
        for key, traded in trades.items():
            own = [lot for lot in self.lots if (lot.account, lot.symbol) == key]
            splits = product(*(range(lot.quantity + 1) for lot in own))
            ids = [lot.lot for lot in own]
            ways.append([dict(zip(ids, split, strict=True)) for split in splits if sum(split) == max(-traded, 0)])
        return [{lot: units for part in parts for lot, units in part.items()} for parts in product(*ways)]

    def gains(self, trades, sold):
        """The gains that count, as (term, amount) per share; None if a rule is broken."""
        policy, least = self.settings["wash_sales"], self.settings.get("min_holding_days", 0)
        for lot in self.lots:
            if lot.rule == "sell_all" and sold[lot.lot] < lot.quantity:
                return None
            if lot.rule != "sell_all" and sold[lot.lot] and (lot.rule == "keep" or lot.age < least):
                return None
        bought = [symbol for (_, symbol), traded in trades.items() for _ in range(traded)]
        counted = []
        for symbol, units, loss in self.past if policy != "ignore" else ():
            for match in [other for other in bought if self.alike(symbol, other)][:units]:
                bought.remove(match)
                counted.append(("undone", loss))
        spare = [(symbol, None) for symbol in bought]
        spare += [(lot.symbol, lot) for lot in self.lots if lot.age <= 30 for _ in range(lot.quantity - sold[lot.lot])]
        washed = []
        for lot in sorted(self.lots, key=lambda lot: -lot.age):
            gain = PRICES[lot.symbol] - lot.cost_basis
            for _ in range(0 if lot.tax_free else sold[lot.lot]):
                if gain < 0 and policy != "ignore" and self._matches([*washed, lot], spare):
                    washed.append(lot)
                else:
                    counted.append(("long" if lot.age > 366 else "short", gain))
        return None if policy == "disallow" and (washed or any(term == "undone" for term, _ in counted)) else counted

    def _matches(self, shares, spare):
        """Whether each share sold can have a replacement share of its own, from another lot."""
        owner = {}

        def place(share, seen):
            for at, (symbol, source) in enumerate(spare):
                if at not in seen and source is not shares[share] and self.alike(symbol, shares[share].symbol):
                    seen.add(at)
                    if at not in owner or place(owner[at], seen):
                        owner[at] = share
                        return True
            return False

        return all(place(share, set()) for share in range(len(shares)))

    def figures(self, trades, sold):
        """Each measure's value; None if a rule is broken."""
        counted, settings = self.gains(trades, sold), RATES | self.settings
        if counted is None:
            return None
        short = sum(gain for term, gain in counted if term != "long") - settings.get("short_loss_carryforward", 0)
        long = sum(gain for term, gain in counted if term == "long") - settings.get("long_loss_carryforward", 0)

        def owed(short, long):
            netting = settings["cross_netting"]
            at_long, at_short = max(long, 0) + netting * min(short, 0), max(short, 0) + netting * min(long, 0)
            return settings["long_term_rate"] * max(at_long, 0) + settings["short_term_rate"] * max(at_short, 0)

        return {
            "tax": owed(short, long) - settings["loss_benefit"] * owed(-short, -long),
            "gain": short + long,
            "short_gain": short,
            "long_gain": long,
            "gross_gain": sum(gain for term, gain in counted if gain > 0 and term != "undone"),
            "gross_loss": -sum(gain for _, gain in counted if gain < 0),
        }

    def outcomes(self, trades):
        return [figures for sold in self.choices(trades) if (figures := self.figures(trades, sold))]


def random_case(rng, accounts=("",), most_lots=4, **settings):
    lots, ages = [], iter(rng.permutation(25).tolist())
    for account, (symbol, price) in product(accounts, PRICES.items()):
        for _ in range(rng.integers(1, most_lots + 1)):
            age = next(ages) + int(rng.choice([1, 100, 500], p=[0.25, 0.35, 0.4]))
            rule = str(rng.choice(["", "keep", "sell_all"], p=[0.9, 0.05, 0.05]))
            basis, units = price + int(rng.integers(-40, 40)), int(rng.integers(1, 4))
            lots.append(Lot(symbol, f"L{len(lots)}", units, basis, age, account, rule, bool(rng.random() < 0.05)))
    drawn = {
        "wash_sales": str(rng.choice(["disallow", "disallow", "trade_off", "ignore"])),
        "cross_netting": bool(rng.random() < 0.6),
        "loss_benefit": float(rng.choice([0, 0, 0.7, 1])),
        "short_term_rate": float(rng.choice([0.4, 0.4, 0.4, 0.2, 0.1])),
        "short_loss_carryforward": int(rng.choice([0, 0, 25, -25])),
        "long_loss_carryforward": int(rng.choice([0, 0, 25, -25])),
        "min_holding_days": int(rng.choice([0, 0, 0, 8])),
    }
    past = [("B", 2, 7)] if rng.random() < 0.25 else []
    return Case(lots, drawn | settings, bool(rng.random() < 0.25), past)


def random_trades(rng, case):
    return {key: int(rng.integers(-held, 2)) for key, held in case.held.items()}
