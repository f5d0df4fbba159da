"""What brokers call the columns of an execution report, the sides of a trade and the states of an order."""

from __future__ import annotations

import re

from rebal.book.schema.header_aliases import ACCOUNT, IDENTITY, QUANTITY
from rebal.findings import name_key
from rebal.tables.grid import Grid
from rebal.tables.headers import Schema, squash
from rebal.tables.numbers import is_number

CODES = ("isin", "cusip", "sedol")
SIZES = ("quantity", "filled", "value", "net_amount")
# The likeliest header comes first, so `Avg Price` wins over a `Price` that may be the order's limit.
FILLS = Schema(
    {
        "symbol": f"{IDENTITY['symbol']},contract,identifier,security id,security,asset,id",
        **{code: IDENTITY[code] for code in CODES},
        **ACCOUNT,
        "book": "",
        "side": "action,buy/sell,b/s,order action,transaction type,trans code,transaction,direction,instruction",
        "quantity": f"{QUANTITY['quantity']},order quantity,order qty,ord qty,total qty,ordered,size",
        "filled": "filled quantity,filled qty,quantity filled,qty filled,fill quantity,fill qty,shares filled,"
        "filled shares,executed,executed quantity,executed qty,quantity executed,qty executed,exec qty,exec quantity,"
        "shares executed,done,qty done,last qty,last shares,ausgeführt",
        "remaining": "remaining quantity,remaining qty,quantity remaining,qty remaining,leaves,leaves qty,unfilled,"
        "unfilled quantity,unfilled qty,open quantity,open qty",
        "fill_price": "average fill price,avg fill price,filled price,execution price,exec price,executed price,"
        "average price,avg price,avg px,trade price,t. price,price,share price,unit price,ausführungskurs,kurs",
        "last_px": "last fill price",
        "local_price": "",
        "value": "trade value,principal,principal amount,gross amount,proceeds",
        "net_amount": "net cash,settlement amount,amount",
        "accrued_interest": "stückzinsen",
        "currency": "ccy,currency primary,trade currency,währung",
        "fee_currency": "commission currency,ib commission currency",
        "fx_rate": "fx rate to base,exchange rate",
        "status": "order status,state",
        "trade_date": "execution date,fill date,date,date/time,exec time,execution time,filled time,run date,"
        "activity date,transaction date,handelstag,datum",
        "execution": "execution id,exec id,ib exec id,fill id,trade id",
        "order": "order id,order number,order no,order ref,ib order id,cl ord id",
        "lot": "lot id,tax lot id",
        "name": "description,security description,security name,investment name",
        "period": "",
    },
    (("symbol", *CODES), SIZES),
    SIZES,
)

_FEE = re.compile(
    r"commission|^comm(fees?)?$|fees?$|^fees?|charges?$|^brokerage$|stamp(duty|tax)|levy|^(transaction)?tax(es)?$"
    r"|^(transaction|trading)costs?$|gebuhr|provision|courtage"
)
_NO_AMOUNT = re.compile(r"currency|rate|type|code|pershare")
_LIKE_FILLED = re.compile(r"(fill|exec|cum|done).*(qty|quantity|shares|units)|(qty|quantity|shares|units).*(fill|exec)")
# In this order, at the start of the cell. The digits are the FIX protocol's.
_SIDES = {
    "sell_short": r"sell_?short|sold_short|short(_sell|_sale)?$|sshort|ss$|sell_to_open|sto$|you_sold_short|5$",
    "buy": r"(you_)?(buy|bought)|b$|bot$|bc$|bt[oc]$|cover|purchase|reinvest|kauf|achat|compra|acquisto|koop|1$",
    "sell": r"(you_)?(sell|sold)|s$|sld$|sl$|stc$|sale$|redemption|verkauf|vente|venta|vendita|verkoop|2$",
}
_UNDONE = re.compile(r"(^|_|\()(cancel+ed|cancel|cxl|corrected|reversal|rejected)(\)|_|$)")
_STATES = {
    "partial": r".*part|done_for_day",
    "none": r"cancel|reject|expire|open|working|(pre_?)?submitted|pending|new|accepted|inactive|replaced|unfilled|not_",
    "all": r"(fully_)?(filled|executed)|complete|done|settled|closed",
}
_OWN_STATUSES = ("optimal", "feasible", "relaxed", "breached")  # a blotter's, which are not of orders


def side_of(text: str) -> str:
    """buy, sell or sell_short; '' for any other word, and for a trade that is taken back, as in `Sell - Cancelled`."""
    if _UNDONE.search(key := name_key(text)):
        return ""
    return next((side for side, pattern in _SIDES.items() if re.match(pattern, key)), "")


def state_of(text: str) -> str:
    """How much of an order a status says is done: all, partial, none or unknown; '' for no status."""
    key = name_key(text)
    if key in ("", *_OWN_STATUSES):
        return ""
    return next((state for state, pattern in _STATES.items() if re.match(pattern, key)), "unknown")


def fee_headers(headers: list[str]) -> list[str]:
    """Those to add up. A total stands for all the others, and `Commission` for the parts of a commission."""
    fees = {header: key for header in headers if _FEE.search(key := squash(header)) and not _NO_AMOUNT.search(key)}
    if totals := [header for header, key in fees.items() if re.match(r"total.*(fee|charge)", key)]:
        return totals[:1]
    whole = "commission" in fees.values()
    return [
        header for header, key in fees.items() if not (whole and key.endswith("commission") and key != "commission")
    ]


def looks_filled(header: str) -> bool:
    return _LIKE_FILLED.search(squash(header)) is not None


def lists_trades(grid: Grid) -> bool:
    """Whether a file is one of orders or fills: it has a column of sides and one of numbers."""
    lines = grid.cells[1:] if len(grid.cells) > 1 else grid.cells
    columns = lines.T.astype(str).tolist()
    sided = (any(column) and all(side_of(cell) and not is_number(cell) for cell in column) for column in columns)
    sized = (any(column) and all(map(is_number, filter(None, column))) for column in columns)
    return any(sided) and any(sized)
