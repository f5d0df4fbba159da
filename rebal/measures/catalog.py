"""Every measure that a row can name: its spelling, what makes it, and its line in the manual."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from rebal.findings import name_key, suggestion
from rebal.measures import realised_gains
from rebal.measures.base import Measure
from rebal.measures.contributions import RiskPart
from rebal.measures.costs import Cost
from rebal.measures.counts import Above, Names, Overlap, SideTrades, Trades
from rebal.measures.custom import PiecewiseLinear, QuadraticForm
from rebal.measures.deviation import MeanAbsoluteDeviation
from rebal.measures.linear import Beta, ColumnSum, LookThrough, Quantity, Return, Value, Weight
from rebal.measures.net_return import NetReturn
from rebal.measures.ratios import Average, NetOverGross, ShortOverLong, ratio_measure
from rebal.measures.sides import BOTH, DOWN, UP, Side
from rebal.measures.tails import Shortfall, Top
from rebal.measures.thresholds import Holding, TradeSize
from rebal.measures.trading import SideTurnover, Traded, Turnover
from rebal.measures.volatility import Volatility
from rebal.portfolio.market import Refusal

# A maker takes the measure's name, and then what follows the colon if the spelling has one.
ENTRIES: tuple[tuple[str, Callable[..., Measure], str], ...] = (
    ("weight", Weight, "The weights added up; on a projection row, the loading. Cash counts."),
    ("look_through", LookThrough, "The same, with each fund replaced by what `composites` says it holds."),
    ("value", Value, "The weights added up, in currency. Cash counts only in a set that has nothing else."),
    ("quantity", Quantity, "The shares, or other units, held."),
    ("long", partial(Side, sides=UP), "The long positions."),
    ("short", partial(Side, sides=DOWN), "The short positions, as a positive number."),
    ("gross", partial(Side, sides=BOTH), "Long + short. Versus a benchmark, the total active weight."),
    ("long:COL", partial(Side, sides=UP), "`long`, with each position multiplied by a column or factor."),
    ("short:COL", partial(Side, sides=DOWN), "`short`, multiplied likewise."),
    ("gross:COL", partial(Side, sides=BOTH), "`gross`, multiplied likewise."),
    ("short_long", ShortOverLong, "Short / long."),
    ("net_gross", NetOverGross, "(Long - short) / gross."),
    ("sum:COL", ColumnSum, "A column or factor x weight, added up: any linear rule. Cash counts, as 0 if blank."),
    ("average:COL", Average, "That sum / the set's weight. With Versus, less the other portfolio's average."),
    ("ratio:COL=VALUE", ratio_measure, "The set's weight / another group's. With Versus, less the other's ratio."),
    ("ratio:COL/COL", ratio_measure, "`sum:` of one column / `sum:` of another. With Versus, less the other's ratio."),
    ("return", Return, "Alpha x weight, added up."),
    ("net_return", NetReturn, "`return` less trading and holding costs, and with the setting `after_tax` less tax."),
    ("beta", Beta, "Beta to the benchmark, from the risk model."),
    ("turnover", Turnover, "Half of all changes in weight, cash included; of the portfolio, less the cash flow."),
    ("long_turnover", partial(SideTurnover, side=UP), "Half of all changes in the long positions."),
    ("short_turnover", partial(SideTurnover, side=DOWN), "Half of all changes in the short positions."),
    ("buys", partial(Traded, sides=UP), "The weight bought, covers included."),
    ("sells", partial(Traded, sides=DOWN), "The weight sold, short sales included."),
    ("buy_value", partial(Traded, sides=UP, unit="currency"), "`buys` in currency."),
    ("sell_value", partial(Traded, sides=DOWN, unit="currency"), "`sells` in currency."),
    ("trade_value", partial(Traded, sides=BOTH, unit="currency"), "Buys + sells in currency."),
    ("buy_quantity", partial(Traded, sides=UP, unit="number"), "The shares bought."),
    ("sell_quantity", partial(Traded, sides=DOWN, unit="number"), "The shares sold."),
    ("trade_quantity", partial(Traded, sides=BOTH, unit="number"), "The shares bought + the shares sold."),
    ("cost", Cost, "Transaction costs: linear, tiered, impact and fixed."),
    ("risk", Volatility, "The volatility of the set alone, or of some factors. With Versus, tracking error."),
    ("factor_risk", partial(Volatility, specific=0.0), "Its part that comes from factors."),
    ("specific_risk", partial(Volatility, factor=0.0), "Its specific part."),
    ("risk_contribution", partial(RiskPart, power=0.5), "The set's, or the factors', additive part of the volatility."),
    ("risk_share", partial(RiskPart, power=1.0), "That part / the whole volatility."),
    ("shortfall", Shortfall, "The mean loss in the worst (1 - `shortfall_level`) of `scenarios`, rounded down."),
    ("mad", MeanAbsoluteDeviation, "The mean absolute deviation of the return over `scenarios`."),
    ("top:N", Top, "The N largest weights together."),
    ("holding", partial(Holding, sides=BOTH), "Each position's size is zero or within the bounds."),
    ("long_holding", partial(Holding, sides=UP), "The same, for long positions."),
    ("short_holding", partial(Holding, sides=DOWN), "The same, for short positions."),
    ("trade", partial(TradeSize, sides=BOTH), "Each trade's size is zero or within the bounds."),
    ("buy_trade", partial(TradeSize, sides=UP), "The same, for buys."),
    ("sell_trade", partial(TradeSize, sides=DOWN), "The same, for sales."),
    ("holding_amount", partial(Holding, sides=BOTH, unit="currency"), "`holding` in currency: zero or within bounds."),
    ("trade_amount", partial(TradeSize, sides=BOTH, unit="currency"), "`trade` in currency: zero or within bounds."),
    ("buy_amount", partial(TradeSize, sides=UP, unit="currency"), "The same, for buys."),
    ("sell_amount", partial(TradeSize, sides=DOWN, unit="currency"), "The same, for sales."),
    ("names", Names, "How many securities are held."),
    ("long_names", partial(Names, sides=UP), "How many are held long."),
    ("short_names", partial(Names, sides=DOWN), "How many are held short."),
    ("trades", Trades, "How many securities are traded."),
    ("buy_trades", partial(Trades, sides=UP), "How many are bought."),
    ("sell_trades", partial(Trades, sides=DOWN), "How many are sold."),
    ("long_trades", partial(SideTrades, sides=UP), "How many trades change a long position."),
    ("short_trades", partial(SideTrades, sides=DOWN), "How many trades change a short position."),
    ("above:P", Above, "The total of the groups (Type `*`), or of the positions, that weigh more than P percent."),
    ("overlap", Overlap, "The benchmark weight of the names held. Versus may name another benchmark."),
    ("piecewise:TABLE", PiecewiseLinear, "The sum of a piecewise-linear function of each weight, given in a table."),
    ("quadratic:TABLE", QuadraticForm, "A convex quadratic function of the weights, given in a table."),
    *realised_gains.ENTRIES,
)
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
