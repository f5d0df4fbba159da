"""One portfolio in the layouts that statements have. Each is read to the cent, and raises no concern."""

import pytest

from rebal.book.load.read import read_book
from tests.book.helpers import by_symbol, read, write
from tests.book.statements.reading import concerns, held

WORTH = {"ACME": 5012.5, "BOLT": 3069.0, "CASH": 918.37}
HEADER = "Symbol,Description,Quantity,Last Price,Market Value"
ACME, BOLT, CASH = "ACME,Acme Corp,125,40.10,5012.50", "BOLT,Bolt Inc,30,102.30,3069.00", "Cash,,,,918.37"
LINES = f"{HEADER}\n{ACME}\n{BOLT}"
LAYOUTS = {
    "cash above the header": f"Stock value:,8081.50\nTotal cash:,918.37\nTotal value:,8999.87\n\n{LINES}",
    "a name above the cash": f"Account,Smith - No. 7 (day trading)\nCash,918.37\nTotal,8999.87\n\n{LINES}",
    "cash alone above the header": f"Cash:,918.37\n\n{LINES}",
    "a summary with its own header": f"Account,Net Account Value,Cash\nIRA,8999.87,918.37\n\n{LINES}",
    "a summary below": f"{LINES}\n\nCash balance,918.37\nTotal gain,411.20\nAccount value,8999.87",
    "cash both above and as a line": f"Cash:,918.37\n\n{LINES}\n{CASH}",
    "a label over its amount": f"{LINES}\n{CASH}\n\nTotal\n8999.87",
    "headings that add up": f"{HEADER}\nTools,,,,8081.50\n{ACME}\n{BOLT}\n{CASH}",
    "a heading in capitals": f"{HEADER}\nCHESS,,,,\n{ACME}\n{BOLT}\n{CASH}",
    "a total over each run": f"{HEADER}\nTotal: 5012.50\n{ACME}\nTotal: 3987.37\n{BOLT}\n{CASH}",
    "a block for each kind": (
        f"Stocks\n{HEADER}\n{ACME}\n\nFunds\nTicker,Units,NAV,Current Value\nBOLT,30,102.30,3069.00\n\nCash:,918.37"
    ),
    "sections": (
        "Statement,Header,Field Name,Field Value\nStatement,Data,Title,Activity\n"
        "Net Asset Value,Header,Asset Class,Prior Total,Current Total\nNet Asset Value,Data,Cash,77.10,918.37\n"
        "Net Asset Value,Data,Stock,7000.25,8081.50\nNet Asset Value,Data,Total,7077.35,8999.87\n"
        "Open Positions,Header,Symbol,Quantity,Close Price,Value\nOpen Positions,Data,ACME,125,40.10,5012.50\n"
        "Open Positions,Data,BOLT,30,102.30,3069.00\nOpen Positions,Total,,,,8081.50\n"
        "Trades,Header,Symbol,Quantity,T. Price,Proceeds\nTrades,Data,ACME,5,39.00,-195.00"
    ),
    "lots under a position": (f"{HEADER}\n{ACME}\n03/14/2021,,100,40.10,4010.00\n--,,25,40.10,1002.50\n{BOLT}\n{CASH}"),
    "transactions below": (
        f"{LINES}\n{CASH}\n\nTrade Date,Transaction Type,Symbol,Shares,Net Amount\n2024-01-05,Sell,ACME,5,195.00"
    ),
    "buying power as a line": f"{LINES}\n{CASH}\nBuying power,,,,17999.74",
    "a margin debit as a line": f"{LINES}\nCash,,,,1918.37\nMargin balance,,,,-1000.00",
    "a margin debit above": f"Cash:,1918.37\nMargin balance:,-1000.00\nTotal value:,8999.87\n\n{LINES}",
    "cash one cell short": (
        "Symbol,Quantity,Last Price,Change,Current Value\nACME,125,40.10,0.20,5012.50\nBOLT,30,102.30,-1.05,3069.00\n"
        "Pending Activity,,,918.37,"
    ),
    "cash under a code": (
        "CUSIP,Name,Ticker,Shares Held,Market Value\n000000AA1,Acme,ACME,125,5012.50\n000000BB2,Bolt,BOLT,30,3069.00\n"
        "X9_CCY,CASH,,918,918.37"
    ),
    "lots told by their dates": (
        f"{HEADER},Got\n{ACME},Detail\nACME,Acme Corp,100,40.10,4010.00,2020-01-15\n"
        f"ACME,Acme Corp,25,40.10,1002.50,2021-03-15\n{BOLT},2021-05-17\n{CASH},"
    ),
    "a total of the cash": f"Account,{HEADER}\nX1,,Sweep,,,918.37\nTotal Cash,,,,,918.37\nX1,{ACME}\nX1,{BOLT}",
    "a currency as a line": f"{LINES}\nUSD,Greenbacks,918.37,0,918.37",
    "unknown headers": (
        "Papír,Kusy,Dnes,Celkem dnes\nACME,125,40.10,5012.50\nBOLT,30,102.30,3069.00\nCASH,918.37,1,918.37"
    ),
    "cost beside value": (
        "Ticker,Shares,P1,V1,P2,V2,Diff\nACME,125,30.00,3750.00,40.10,5012.50,1262.50\n"
        "BOLT,30,90.00,2700.00,102.30,3069.00,369.00\nCASH,918.37,1,918.37,1,918.37,0"
    ),
    "a quantity by its words": (
        "Slice,Name,Invested value,Value,Owned quantity\nACME,Acme Corp,3750.00,5012.50,125\n"
        "BOLT,Bolt Inc,2700.00,3069.00,30\nCASH,Cash,918.37,918.37,918.37"
    ),
    "a price by the gain": (
        "Symbol,Qty,Avg Cost,Exercise Price,Final Price,Gain\nACME,125,30.00,35,40.10,1262.50\n"
        "BOLT,30,90.00,95,102.30,369.00\nCASH,918.37,1,1,1,0"
    ),
    "yesterday's close": (
        "Symbol,Qty,Avg Cost,Previous Close\nACME,125,30.00,40.10\nBOLT,30,90.00,102.30\nCASH,918.37,1,1"
    ),
    "wide digits": f"{LINES}\n{CASH}".replace("125", "\uff11\uff12\uff15"),
    "tickers by their words": (
        "Name,Listed Ticker,Shares,Price\nAcme Corp,ACME,125,40.10\nBolt Inc,BOLT,30,102.30\nCash,,918.37,1"
    ),
    "pence": 'Symbol,Qty,Price\nACME,125,"4,010.00p"\nBOLT,30,£102.30\nCASH,918.37,£1.00',
    "tickers in names": "Investment,Units,Price\nAcme Corp (ACME),125,40.10\nBolt Inc. (BOLT),30,102.30\nCash,918.37,1",
    "a total that is the cost": (
        f"Total Investments,Current Value\n9368.37,8999.87\n\n{HEADER},Paid\n{ACME},5750\n{BOLT},2700\n{CASH},918.37"
    ),
    "a word after the quantity": f"{LINES}\n{CASH}".replace(",125,", ",125 ST,").replace(",30,", ",30 shares,"),
    "cash by a part of its name": f"{LINES}\nK1,한빛현금성자산,918.37,,918.37",
    "each line saved as one cell": f'{HEADER}\n"ACME,Acme Corp,125,40.10,""5,012.50"""\n{BOLT}\n"Cash,,,,""918.37"""',
    "local values with their currency": (
        "Ticker,Shares,Price,Market Value,Valor en EUR\nACME,125,50.125,USD 6265.63,5012.50\n"
        "BOLT,30,102.30,EUR 3069.00,3069.00\nCASH,,,EUR 918.37,918.37"
    ),
    "one column with the other mark": (
        "Ticker;Shares;Price;Value;Cost;Gain;Factor\nACME;125,000;40,10;5012,50;3750,00;1262,50;1.00000\n"
        "BOLT;30,000;102,30;3069,00;2700,00;369,00;1.00000\nCASH;;;918,37;;;1.00000"
    ),
    "a value at the line's rate": (
        "Ticker,Shares,Price,Currency,Exchange Rate,Worth in EUR\nACME,125,50.125,USD,1.25,5012.50\n"
        "BOLT,30,81.84,GBP,0.8,3069.00\nCASH,,,EUR,1,918.37"
    ),
    "cash by another column": f"{HEADER},Group\n{ACME},Tools\n{BOLT},Tools\nK1,House account,918.37,,918.37,Liquidität",
    "a class in Japanese": f"{HEADER},種別\n{ACME},米国株式\n{BOLT},米国株式\n,米ドル,,,918.37,外貨預り金",
    "lots at today's price": (
        f"{HEADER},Got\nACME,Acme Corp,100,40.10,4010.00,2020-01-15\nACME,Acme Corp,25,40.10,1002.50,2021-03-15\n"
        f"BOLT,Bolt Inc,19,102.30,1943.70,2020-01-15\nBOLT,Bolt Inc,11,102.30,1125.30,2021-03-15\n{CASH},"
    ),
    "200 lines above": "A line of the disclaimer, which goes on\n" * 200 + f"{LINES}\n{CASH}",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_portfolio_is_found(tmp_path, layout):
    book = read(tmp_path, holdings=LAYOUTS[layout])
    quantities = by_symbol(book, book.accounts[0].quantity)
    assert (held(book), quantities["ACME"], quantities["BOLT"]) == (WORTH, 125, 30)
    assert concerns(book) == []


@pytest.mark.parametrize(
    ("code_page", "header"),
    [
        ("cp932", "銘柄コード,保有数量,現在値"),
        ("gb18030", "证券代码,持仓数量,最新价"),
        ("cp1251", "Тикер,Количество,Текущая цена"),
    ],
)
def test_the_headers_give_the_code_page_away(tmp_path, code_page, header):
    book = read(tmp_path, holdings=f"{header}\nACME,125,40.10\n".encode(code_page))
    assert (held(book), concerns(book)) == ({"ACME": 5012.5}, [])


def test_a_workbook_that_is_xml(tmp_path):
    rows = "".join(
        "<Row>" + "".join(f'<Cell><Data ss:Type="String">{cell}</Data></Cell>' for cell in line.split(",")) + "</Row>"
        for line in f"{LINES}\n{CASH}".split("\n")
    )
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    xml = (
        f'\ufeff\ufeff<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}">'
        f'<Worksheet ss:Name="Holdings"><Table>{rows}</Table></Worksheet></Workbook>'
    )
    book = read_book(write(tmp_path, **{"holdings.xls": xml.encode()}))
    assert held(book) == WORTH


def test_a_book_adds_its_own_headers_and_labels(tmp_path):
    headers = "column,header\nsymbol,Paper\nquantity,Heap;Pile\ncash,Kitty"
    holdings = "Paper,Heap,Value\nACME,125,5012.50\nKitty,,918.37"
    book = read(tmp_path, holdings=holdings, headers=headers)
    assert (held(book), by_symbol(book, book.accounts[0].quantity)["ACME"]) == ({"ACME": 5012.5, "CASH": 918.37}, 125)


def test_plans_under_their_titles_are_accounts(tmp_path):
    book = read(tmp_path, holdings=f"{HEADER}\nCollege 401(a) plan\n{ACME}\nCollege 403(b) plan\n{BOLT}")
    assert [held(book, account) for account in (0, 1)] == [{"ACME": 5012.5}, {"BOLT": 3069}]


def test_cash_in_several_currencies_is_converted(tmp_path):
    balances = "Currency,Cash,Total\nCAD,100.25,5112.75\nUSD,50.00,50.00"
    holdings = f"Base currency: CAD\nAll cash:,170.25\n\n{balances}\n\n{HEADER},Currency\n{ACME},CAD"
    book = read(tmp_path, holdings=holdings, fx="pair,rate\nUSDCAD,1.4")
    assert (held(book), concerns(book)) == ({"ACME": 5012.5, "CASH": 170.25}, [])


def test_names_that_end_alike_keep_their_names(tmp_path):
    book = read(tmp_path, holdings="Name,Value\nNorth Fund (SICAV),500\nSouth Fund (SICAV),300")
    assert held(book) == {"North Fund (SICAV)": 500, "South Fund (SICAV)": 300}


def test_isins_under_an_unknown_header_are_the_symbols(tmp_path):
    book = read(
        tmp_path, holdings="Name,Key,Value,Weight (%)\nNorth,XS0000000017,500,0.625\nSouth,XS0000000025,300,0.375"
    )
    assert (held(book), concerns(book)) == ({"XS0000000017": 500, "XS0000000025": 300}, [])


def test_isins_need_no_known_header_beside_them(tmp_path):
    holdings = "Scheme,Key,Shares,Price,Market Value\nIsin,XS0000000017,5,100,500\nIsin,XS0000000025,6,50,300"
    assert held(read(tmp_path, holdings=holdings)) == {"XS0000000017": 500, "XS0000000025": 300}


def test_a_column_called_a_price_is_no_quantity(tmp_path):
    holdings = "Ticker,Dealing price,Heap,Market Value\nACME,40,12.5,500\nBOLT,20,15.25,305"
    book = read(tmp_path, holdings=holdings)
    assert by_symbol(book, book.accounts[0].quantity) == {"ACME": 12.5, "BOLT": 15.25}


def test_a_cash_account_does_not_make_its_lines_cash(tmp_path):
    book = read(tmp_path, holdings=f"{HEADER},Kind\n{ACME},Cash\nBOND,A bond,1000,,1000,Cash")
    assert held(book) == {"ACME": 5012.5, "BOND": 1000}


@pytest.mark.parametrize("header", ["Fund", "Ticker or name"])
def test_one_line_has_its_ticker(tmp_path, header):
    book = read(tmp_path, holdings=f"{header},Description,Quantity,Last Price,Market Value\n{ACME}")
    assert held(book) == {"ACME": 5012.5}


def test_attributes_in_long_form(tmp_path):
    book = read(tmp_path, securities="id,attribute,value\nA,sector,Tech\nA,duration,3.5\nB,sector,Oil")
    assert by_symbol(book, book.securities.attributes.texts("sector")) == {"A": "Tech", "B": "Oil"}
    assert book.securities.attributes.numbers("duration")[0] == 3.5
