"""The tables that a book may have, and the columns of each."""

from __future__ import annotations

from rebal.book.schema.header_aliases import (
    ACCOUNT,
    ACQUIRED,
    AMOUNTS,
    CLASS,
    DETAIL,
    IDENTITY,
    LOT,
    QUANTITY,
    SALE,
    SECURITY,
    TARGET,
    TRANSACTIONS,
)
from rebal.findings import name_key
from rebal.tables.headers import Schema, squash

CONTENTS_SHEET = "Book contents"  # marks a workbook as a report
REPORT_SHEETS = (
    *("Summary", "Trades", "Compliance", "Positions", "Exposures", "Bounds", "Conflicts", "Risk", "Shadow prices"),
    *("Tax", "Lot sales", "Schedule", "Frontier", "Frontier weights", "Ranges", "Marginal", "Accounts", "Inputs"),
    *("Drift", "Costs", "rebal risk model"),
    *("FX trades", "Messages", "Warnings", "Errors", "Charts", "Chart data", "rebal formulas", CONTENTS_SHEET),
)
REPORT_KEYS = frozenset(map(name_key, REPORT_SHEETS))
RESULT_FILES = REPORT_KEYS | {"trade_attributes", "account_summary"}
EMBEDDED = "book_"  # put before a table whose own name a report's sheet has taken

RISK_KINDS = (
    *("exposures", "factor_covariance", "specific_risk", "specific_covariance", "covariance"),
    *("prices", "returns", "factor_returns"),
)
FUNCTION_KINDS = ("piecewise", "quadratic")
SUFFIXED_KINDS = ("benchmark", *RISK_KINDS, *FUNCTION_KINDS)

_ABOUT = tuple(IDENTITY)
_TRANSACTIONS = frozenset(map(squash, TRANSACTIONS))
_SIZES = ("market_value", "quantity", "weight", "value", "amount", "position")
_IN_UNITS = ("market_value", "quantity", "price", "value", "amount", "position", "notional", "gain", "cost_basis")
_NUMBERS = (*_SIZES, "price")
_SYMBOL = {"symbol": f"{IDENTITY['symbol']},isin,cusip,sedol,identifier,security id,security,asset,id"}
_ABOUT_SYMBOL = ("symbol",)


def _list(roles: dict[str, str], *needs: str, amounts: tuple[str, ...]) -> Schema:
    return Schema(roles, tuple((role,) for role in needs), amounts)


def _matrix(role: str, others: str) -> Schema:
    return Schema({role: others}, ((role,),), wide=True)


_MATRIX = _matrix("symbol", "ticker,factor,barrid")
_PAIRS = _list(
    {
        "first": "symbol1,factor1,barrid1,asset1,ticker1,symbol a,factor a,symbol i,factor i,row,symbol,factor",
        "second": "symbol2,factor2,barrid2,asset2,ticker2,symbol b,factor b,symbol j,factor j,column,other,"
        "other symbol,other factor",
        "covariance": "varcovar,specific covariance,cov,value",
        "date": "data date",
    },
    *("first", "second", "covariance"),
    amounts=("covariance",),
)
_HISTORY = (_matrix("date", "datum,dates"),)
_LONG_HISTORY = {"date": "datum", "symbol": "ticker,factor"}
_CONSTRAINTS = Schema(
    {
        "constraint": "id",
        **dict.fromkeys(("aggregation", "projection", "type", "group", "sell", "buy"), ""),
        **dict.fromkeys(("lower_weight", "upper_weight", "slack_", "slack+", "enabled", "measure", "versus"), ""),
        **dict.fromkeys(("model", "priority", "penalty", "penalty_squared", "account", "period"), ""),
        "note": "notes,comment,comments,remark,remarks",
    },
    (
        ("constraint", "aggregation", "projection"),
        ("aggregation", "projection", "type", "upper_weight", "lower_weight"),
    ),
    amounts=("upper_weight", "lower_weight", "sell", "buy"),
)

# Each kind's forms, tried in this order.
SCHEMAS: dict[str, tuple[Schema, ...]] = {
    "holdings": (
        Schema(
            SECURITY | ACCOUNT | ACQUIRED | DETAIL,
            (_ABOUT, _SIZES),
            _NUMBERS,
            _IN_UNITS,
            foreign=_TRANSACTIONS,
            repeatable=False,
        ),
    ),
    "securities": (Schema(SECURITY, (_ABOUT,), ("price", "market_value"), _IN_UNITS),),
    "constraints": (_CONSTRAINTS,),
    "common_constraints": (_CONSTRAINTS,),
    "settings": (
        _list(
            {"setting": "settings,name,key,parameter,option", "value": "wert", "checksum": ""},
            *("setting", "value"),
            amounts=(),
        ),
    ),
    "headers": (_list({"column": "", "header": "headers"}, "column", "header", amounts=()),),
    "accounts": (_list(ACCOUNT, "account", amounts=()),),
    "benchmark": (
        Schema(SECURITY | TARGET, (_ABOUT, _SIZES), _NUMBERS, _IN_UNITS, foreign=_TRANSACTIONS, repeatable=False),
    ),
    "exposures": (
        _list(
            _SYMBOL | {"factor": "factor name,factor id,factor code", "exposure": "loading,value", "date": "data date"},
            *("symbol", "factor", "exposure"),
            amounts=("exposure",),
        ),
        _MATRIX,
    ),
    "factor_covariance": (_PAIRS, _MATRIX),
    "specific_risk": (
        Schema(
            _SYMBOL
            | {
                "specific_risk": "spec risk,specific volatility,specific vol,idiosyncratic risk,residual risk,srisk",
                "specific_variance": "specific var,spec var",
                "date": "data date",
            },
            (_ABOUT_SYMBOL, ("specific_risk", "specific_variance")),
            ("specific_risk", "specific_variance"),
        ),
    ),
    "specific_covariance": (_PAIRS,),
    "covariance": (_PAIRS, _MATRIX),
    "prices": (
        _list(
            _LONG_HISTORY | {"value": "adj close,adjusted close,price,close"},
            *("date", "symbol", "value"),
            amounts=("value",),
        ),
        *_HISTORY,
    ),
    **dict.fromkeys(
        ("returns", "factor_returns"),
        (_list(_LONG_HISTORY | {"value": "return,returns"}, "date", "symbol", "value", amounts=("value",)), *_HISTORY),
    ),
    "alphas": (
        _list(_LONG_HISTORY | {"value": "alpha,forecast"}, "date", "symbol", "value", amounts=("value",)),
        *_HISTORY,
    ),
    "cash_flows": (
        _list({"date": "datum", "amount": "cash flow,flow,value"} | ACCOUNT, "date", "amount", amounts=("amount",)),
    ),
    "scenarios": (_matrix("scenario", "date"),),
    "composites": (
        _list(
            {"composite": "fund,fund ticker,parent"} | _SYMBOL | {"weight": AMOUNTS["weight"]},
            *("symbol", "composite", "weight"),
            amounts=("weight",),
        ),
    ),
    "fx": (
        Schema(
            {"currency": "ccy,currency code,code,from,from currency", "to": "to currency", "date": "datum,as of"}
            | {"pair": "currency pair,symbol,ticker"}
            | {"rate": "fx rate,exchange rate,spot,kurs,close,price"},
            (("currency", "pair"), ("rate",)),
            ("rate",),
        ),
        *_HISTORY,
    ),
    "defaults": (_list({"aggregation": "column", "type": "value"}, "aggregation", "type", amounts=()),),
    "cost_tiers": (_list(_SYMBOL | {"side": "", "up_to": "", "rate": "cost"}, "symbol", "rate", amounts=("rate",)),),
    "lots": (
        Schema(
            IDENTITY | ACCOUNT | AMOUNTS | LOT | CLASS,
            (_ABOUT, ("quantity",), ("cost_basis", "unit_cost", "total_cost")),
            ("quantity", "market_value"),
            _IN_UNITS,
            foreign=_TRANSACTIONS,
        ),
    ),
    "recent_sales": (
        Schema(
            IDENTITY | ACCOUNT | QUANTITY | ACQUIRED | SALE,
            (_ABOUT, ("date",), ("quantity",), ("gain", "loss_per_share", "proceeds", "sale_price", "short_gain")),
            ("quantity",),
            ("gain",),
        ),
    ),
    "risk_terms": (
        Schema(
            dict.fromkeys(("model", "versus", "risk_aversion", "factor_risk_aversion", "specific_risk_aversion"), "")
            | {"risk_aversion": "aversion", "factor_risk_aversion": "factor aversion"}
            | {"specific_risk_aversion": "specific aversion", "note": "notes,comment"},
            (("model", "versus"), ("risk_aversion", "factor_risk_aversion", "specific_risk_aversion")),
            ("risk_aversion", "factor_risk_aversion", "specific_risk_aversion"),
        ),
    ),
    "factor_budgets": (
        _list({"factor": "", "risk_budget": "budget,weight"}, "factor", "risk_budget", amounts=("risk_budget",)),
    ),
    "piecewise": (_list(_SYMBOL | {"weight": "", "value": ""}, "symbol", "weight", "value", amounts=("value",)),),
    "quadratic": (_PAIRS, _MATRIX),
}


def split_name(name: str) -> tuple[str, str] | None:
    """The kind and the suffix of a table's name, if it is one: `benchmark_world` is ('benchmark', 'world')."""
    key = name_key(name)
    if key in SCHEMAS and key not in FUNCTION_KINDS:
        return key, ""
    for kind in SUFFIXED_KINDS:
        if key.startswith(f"{kind}_") and (suffix := key[len(kind) + 1 :]) and not suffix.startswith("("):
            return kind, suffix
    return None
