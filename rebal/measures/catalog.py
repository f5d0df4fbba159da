"""Every measure that a row can name: its spelling, what makes it, and its line in the manual."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from rebal.findings import name_key, suggestion
from rebal.measures import realised_gains
from rebal.measures.base import Measure
from rebal.measures.costs import Cost
from rebal.measures.counts import Above, Names, Overlap, SideTrades, Trades
from rebal.measures.custom import PiecewiseLinear, QuadraticForm
from rebal.measures.linear import Beta, ColumnSum, LookThrough, Quantity, Return, Value, Weight
from rebal.measures.net_return import NetReturn
from rebal.measures.ratios import Average, NetOverGross, ShortOverLong, ratio_measure
from rebal.measures.risk.contributions import RiskPart
from rebal.measures.risk.deviation import MeanAbsoluteDeviation
from rebal.measures.risk.tails import Shortfall, Top
from rebal.measures.risk.volatility import Volatility
from rebal.measures.sides import BOTH, DOWN, UP, Side
from rebal.measures.thresholds import Holding, TradeSize
from rebal.measures.trading import SideTurnover, Traded, Turnover
from rebal.portfolio.market import Refusal

# A maker takes the measure's name, and then what follows the colon if the spelling has one.
Entry = tuple[str, Callable[..., Measure], str]
FAMILIES: dict[str, tuple[Entry, ...]] = {
    "Holdings": (
        ("weight", Weight, "The total weight, cash included. On a row about factors, the loading."),
        ("look_through", LookThrough, "The total weight, with each fund replaced by its holdings in `composites`."),
        ("value", Value, "The total value. Cash counts only in a row that names nothing else."),
        ("quantity", Quantity, "The number of shares, or other units, held."),
        ("top:N", Top, "The N largest weights together, as in `top:10`."),
        ("above:P", Above, "The total of the positions, or with Type `*` of the groups, above P percent each."),
        ("overlap", Overlap, "How much of the benchmark the held names make up. Versus may name another one."),
        ("ratio:COL=VALUE", ratio_measure, "The weight divided by another group's, as in `ratio:sector=energy`."),
    ),
    "Long and short": (
        ("long", partial(Side, sides=UP), "The total of the long positions."),
        ("short", partial(Side, sides=DOWN), "The total of the short positions, as a positive number."),
        ("gross", partial(Side, sides=BOTH), "Long plus short. Versus a benchmark, it is twice the active share."),
        ("long:COL", partial(Side, sides=UP), "The long positions, each multiplied by a column or a factor exposure."),
        ("short:COL", partial(Side, sides=DOWN), "The short positions, multiplied in the same way."),
        ("gross:COL", partial(Side, sides=BOTH), "Long plus short, multiplied in the same way."),
        ("short_long", ShortOverLong, "The short total divided by the long total."),
        ("net_gross", NetOverGross, "Long less short, divided by long plus short."),
    ),
    "Characteristics and return": (
        (
            "average:COL",
            Average,
            "The weighted average of a column, as in `average:duration`. Cash counts, as 0 if blank.",
        ),
        ("sum:COL", ColumnSum, "Weight times a column or a factor exposure, added up. Cash counts, as 0 if blank."),
        ("ratio:COL/COL", ratio_measure, "One such sum divided by another, as in `ratio:emissions/revenue`."),
        ("return", Return, "The expected return, from the column `alpha`."),
        ("net_return", NetReturn, "The expected return less trading and holding costs, and with `after_tax` less tax."),
        ("piecewise:TABLE", PiecewiseLinear, "Your own piecewise-linear function of each weight, added up."),
        ("quadratic:TABLE", QuadraticForm, "Your own convex quadratic function of the weights."),
    ),
    "Risk": (
        ("risk", Volatility, "The volatility of these securities, or factors, alone. With Versus, the tracking error."),
        ("factor_risk", partial(Volatility, specific=0.0), "The volatility that comes from factors."),
        ("specific_risk", partial(Volatility, factor=0.0), "The volatility that no factor explains."),
        ("risk_contribution", partial(RiskPart, power=0.5), "What they contribute to the portfolio's volatility."),
        ("risk_share", partial(RiskPart, power=1.0), "That contribution as a share of the portfolio's volatility."),
        ("beta", Beta, "The beta to the benchmark, from the risk model."),
        (
            "shortfall",
            Shortfall,
            "Expected shortfall: the mean loss in the worst `scenarios`, by default the worst 5%.",
        ),
        ("mad", MeanAbsoluteDeviation, "The mean absolute deviation of the return over `scenarios`."),
    ),
    "Trading": (
        ("turnover", Turnover, "One-way [turnover](#turnover): half of all changes in weight, cash included."),
        ("long_turnover", partial(SideTurnover, side=UP), "Half of all changes in the long positions."),
        ("short_turnover", partial(SideTurnover, side=DOWN), "Half of all changes in the short positions."),
        ("buys", partial(Traded, sides=UP), "The weight bought, including shorts that are covered."),
        ("sells", partial(Traded, sides=DOWN), "The weight sold, including short sales."),
        ("buy_value", partial(Traded, sides=UP, unit="currency"), "The value bought."),
        ("sell_value", partial(Traded, sides=DOWN, unit="currency"), "The value sold."),
        ("trade_value", partial(Traded, sides=BOTH, unit="currency"), "The value bought plus the value sold."),
        ("buy_quantity", partial(Traded, sides=UP, unit="number"), "The shares bought."),
        ("sell_quantity", partial(Traded, sides=DOWN, unit="number"), "The shares sold."),
        ("trade_quantity", partial(Traded, sides=BOTH, unit="number"), "The shares bought plus the shares sold."),
        ("cost", Cost, "All transaction costs: rates, tiers, market impact and fees."),
    ),
    "Sizes that must be zero or within the bounds": (
        ("holding", partial(Holding, sides=BOTH), "The size of each position, long or short."),
        ("long_holding", partial(Holding, sides=UP), "The size of each long position."),
        ("short_holding", partial(Holding, sides=DOWN), "The size of each short position."),
        ("holding_amount", partial(Holding, sides=BOTH, unit="currency"), "The value of each position."),
        ("trade", partial(TradeSize, sides=BOTH), "The size of each trade."),
        ("buy_trade", partial(TradeSize, sides=UP), "The size of each buy."),
        ("sell_trade", partial(TradeSize, sides=DOWN), "The size of each sale."),
        ("trade_amount", partial(TradeSize, sides=BOTH, unit="currency"), "The value of each trade."),
        ("buy_amount", partial(TradeSize, sides=UP, unit="currency"), "The value of each buy."),
        ("sell_amount", partial(TradeSize, sides=DOWN, unit="currency"), "The value of each sale."),
    ),
    "Counts": (
        ("names", Names, "How many securities are held."),
        ("long_names", partial(Names, sides=UP), "How many are held long."),
        ("short_names", partial(Names, sides=DOWN), "How many are held short."),
        ("trades", Trades, "How many securities are traded."),
        ("buy_trades", partial(Trades, sides=UP), "How many are bought."),
        ("sell_trades", partial(Trades, sides=DOWN), "How many are sold."),
        ("long_trades", partial(SideTrades, sides=UP), "How many trades change a long position."),
        ("short_trades", partial(SideTrades, sides=DOWN), "How many trades change a short position."),
    ),
    "Tax and gains": realised_gains.ENTRIES,
}
ENTRIES = tuple(entry for family in FAMILIES.values() for entry in family)
_MAKERS = {(spelling.partition(":")[0], ":" in spelling): make for spelling, make, _ in ENTRIES}


def measure_names() -> list[str]:
    return [spelling for spelling, _, _ in ENTRIES]


def measure_of(text: str) -> Measure:
    """The measure that a cell names. Blank is `weight`."""
    head, _, argument = text.partition(":")
    head, argument = name_key(head) or "weight", argument.strip()
    make = _MAKERS.get((head, bool(argument)))
    if make is not None:
        return make(f"{head}:{argument}", argument) if argument else make(head)
    spellings = [name for name in measure_names() if name.partition(":")[0] == head]
    if spellings:
        raise Refusal(f"'{text}' is not how this measure is written. Write {spellings[0]}.")
    raise Refusal(f"there is no measure '{text}'.{suggestion(head, measure_names())}")
