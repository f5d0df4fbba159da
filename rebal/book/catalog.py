"""The tables that a book may have, and the headers by which their columns are known."""

from __future__ import annotations

from rebal.findings import name_key
from rebal.tables.headers import Schema, squash

CONTENTS_SHEET = "Book contents"  # marks a workbook as a report
REPORT_SHEETS = (
    *("Summary", "Trades", "Compliance", "Positions", "Exposures", "Bounds", "Conflicts", "Risk", "Shadow prices"),
    *("Tax", "Lot sales", "Schedule", "Frontier", "Frontier weights", "Ranges", "Marginal", "Accounts", "Inputs"),
    *("Messages", "Warnings", "Errors", "Charts", "Chart data", CONTENTS_SHEET),
)
REPORT_KEYS = frozenset(map(name_key, REPORT_SHEETS))
RESULT_FILES = REPORT_KEYS | {"account_summary"}
EMBEDDED = "book_"  # put before a table whose own name a report's sheet has taken

RISK_KINDS = (
    *("exposures", "factor_covariance", "specific_risk", "specific_covariance", "covariance"),
    *("prices", "returns", "factor_returns"),
)
FUNCTION_KINDS = ("piecewise", "quadratic")
SUFFIXED_KINDS = ("benchmark", *RISK_KINDS, *FUNCTION_KINDS)

_IDENTITY = {
    "symbol": "ticker,holding ticker,ticker symbol,stock ticker,issuer ticker,emittententicker,symbol/cusip,"
    "stock symbol,security symbol,symbole,kürzel,tickersymbol,instrument,financial instrument,barrid,asset id",
    "isin": "isin code,isin/wkn",
    "cusip": "cusip number",
    "sedol": "",
    "identifier": "security identifier,security id,wkn,valor,ric,code,id",
    "name": "description,security name,security description,investment name,holding name,security,holding,holdings,"
    "bezeichnung,wertpapier,wertpapiername,product,produkt,company,company name,investment,asset,libellé",
}
_ABOUT = tuple(_IDENTITY)
_ACCOUNT = {"account": "account number,account no,account id,acct,konto,kontonummer,depot,depotnummer,account name"}
_QUANTITY = {
    "quantity": "shares,qty,qty (quantity),units,shares held,shares/par value,shares/par,share/par amount,"
    "number of shares,no. of shares,shares quantity,nominale,nominal,stück,stücke,stückzahl,stück/nominal,"
    "stück/nom.,anzahl,menge,bestand,quantité,par value,par,face value,face amount,open quantity"
}
_AMOUNTS = {
    **_QUANTITY,
    "price": "last price,share price,current price,market price,close price,closing price,mark price,unit price,"
    "price per share,last,close,nav,kurs,aktueller kurs,akt. kurs,schlusskurs,preis,cours,prix",
    "market_value": "current value,mkt val,mkt val (market value),mkt value,market val,total value,position value,"
    "base market value,market value (base),holding value,holdings value,marktwert,kurswert,depotwert,gesamtwert,"
    "valeur de marché,valorisation,mv",
    "weight": "portfolio weight,current weight,weighting,weights,gewichtung,"
    "gewicht,poids,of net assets,of fund,of funds,of portfolio,of account,of acct (% of account),of assets,anteil",
    # Words that may as well mean something else: they count only where the other columns bear them out.
    "value": "wert,valeur,amount,betrag,balance",
    "position": "",
}
_SECURITY = {
    **_IDENTITY,
    **_AMOUNTS,
    "notional": "notional value,nominalwert",
    "multiplier": "contract size,contract multiplier,mult",
    "asset_type": "",
    "asset_class": "security type,anlageklasse,asset category,instrument type,product type,wertpapierart",
    "sector": "sektor,secteur,gics sector",
    "exchange": "börse",
    "date": "as of,as of date,datum,price date,position date,stichtag",
}
_TARGET = {
    "weight": f"target weight,model weight,benchmark weight,index weight,{_AMOUNTS['weight']},target allocation,"
    "allocation,target"
}
_ACQUIRED = {
    "acquired": "date acquired,acquisition date,acquired date,open date,opened,purchase date,date purchased,buy date,"
    "lot date,kaufdatum,anschaffungsdatum"
}
_LOT = {
    **_ACQUIRED,
    "lot": "lot id,lot number,lot no,tax lot,tax lot id",
    "cost_basis": "basis,cost",
    "unit_cost": "cost per share,cost/share,cost basis per share,cost basis/share,basis per share,cost price,"
    "purchase price,price paid,average cost basis,average cost,einstandskurs,kaufkurs",
    "total_cost": "cost basis total,total cost basis,total basis,cost total,adjusted cost basis,book value,book cost,"
    "einstandswert,kaufwert,anschaffungskosten",
    "gain": "gain/loss,unrealized gain/loss,unrealized gain,total gain/loss,total gain/loss dollar,unrealized p/l",
    "held_since": "",
    "tax_free": "",
    "rule": "",
}
_TRANSACTIONS = frozenset(
    map(squash, ("transaction type", "settlement date", "run date", "transaction date", "buchungstag", "net amount"))
)
_SIZES = ("market_value", "quantity", "weight", "value", "position")
_IN_UNITS = ("market_value", "quantity", "price", "value", "position", "notional", "gain", "cost_basis")
_NUMBERS = (*_SIZES, "price")
_SYMBOL = {"symbol": f"{_IDENTITY['symbol']},isin,cusip,sedol,identifier,security id,security,asset,id"}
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
        "note": "notes,comment,comments",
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
            _SECURITY | _ACCOUNT | _ACQUIRED,
            (_ABOUT, _SIZES),
            _NUMBERS,
            _IN_UNITS,
            foreign=_TRANSACTIONS,
            repeatable=False,
        ),
    ),
    "securities": (Schema(_SECURITY, (_ABOUT,), ("price", "market_value"), _IN_UNITS),),
    "constraints": (_CONSTRAINTS,),
    "common_constraints": (_CONSTRAINTS,),
    "settings": (
        _list(
            {"setting": "settings,name,key,parameter,option", "value": "wert", "checksum": ""},
            *("setting", "value"),
            amounts=(),
        ),
    ),
    "accounts": (_list(_ACCOUNT, "account", amounts=()),),
    "benchmark": (
        Schema(_SECURITY | _TARGET, (_ABOUT, _SIZES), _NUMBERS, _IN_UNITS, foreign=_TRANSACTIONS, repeatable=False),
    ),
    "exposures": (
        _list(
            _SYMBOL | {"factor": "factor name", "exposure": "loading,value", "date": "data date"},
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
    "scenarios": (_matrix("scenario", "date"),),
    "composites": (
        _list(
            {"composite": "fund,fund ticker,parent"} | _SYMBOL | {"weight": _AMOUNTS["weight"]},
            *("symbol", "composite", "weight"),
            amounts=("weight",),
        ),
    ),
    "cost_tiers": (_list(_SYMBOL | {"side": "", "up_to": "", "rate": "cost"}, "symbol", "rate", amounts=("rate",)),),
    "lots": (
        Schema(
            _IDENTITY | _ACCOUNT | _AMOUNTS | _LOT | {"asset_class": _SECURITY["asset_class"], "asset_type": ""},
            (_ABOUT, ("quantity",), ("acquired",), ("cost_basis", "unit_cost", "total_cost")),
            ("quantity", "market_value"),
            _IN_UNITS,
            foreign=_TRANSACTIONS,
        ),
    ),
    "recent_sales": (
        Schema(
            _SYMBOL
            | _ACCOUNT
            | _QUANTITY
            | _ACQUIRED
            | {"date": "date sold,sold,sale date,closed date,close date,trade date", "loss_per_share": ""},
            (_ABOUT_SYMBOL, ("date",), ("quantity",), ("loss_per_share",)),
            ("quantity",),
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
TRADES = Schema(
    _SYMBOL | _ACCOUNT | _QUANTITY | {"side": "action,buy/sell", "value": "amount,trade value", "period": ""},
    (_ABOUT_SYMBOL, ("quantity", "value")),
    ("quantity", "value"),
)
LOT_SALES = _list(
    _SYMBOL | _ACCOUNT | _QUANTITY | {"lot": "lot id"}, "symbol", "lot", "quantity", amounts=("quantity",)
)


def split_name(name: str) -> tuple[str, str] | None:
    """The kind and the suffix of a table's name, if it is one: `benchmark_world` is ('benchmark', 'world')."""
    key = name_key(name)
    if key in SCHEMAS and key not in FUNCTION_KINDS:
        return key, ""
    for kind in SUFFIXED_KINDS:
        if key.startswith(f"{kind}_") and (suffix := key[len(kind) + 1 :]) and not suffix.startswith("("):
            return kind, suffix
    return None
