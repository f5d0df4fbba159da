"""What a model means beside unmanaged holdings, a reserve, substitutes and classes."""

import pytest

import rebal
from tests.books import after, book, line, row, run
from tests.portfolio.models import (
    BANDS,
    BY_CLASS,
    CLASSES,
    FOLLOWERS,
    LEGACY,
    NINETY_TEN,
    SIXTY_FORTY,
    covariance,
    notes,
    refusal,
    substitutes,
    traded,
)


@pytest.mark.parametrize("objective", FOLLOWERS)
def test_the_model_applies_to_what_is_neither_unmanaged_nor_reserved(tmp_path, objective):
    settings = {"objective": objective, "cash_reserve": "10%"}
    risk = covariance("BIG", "SMALL", "LEG")
    result = run(tmp_path, [BANDS], settings, holdings=LEGACY, benchmark=NINETY_TEN, covariance=risk)
    assert traded(result) == {"BIG": 6300, "SMALL": 700}
    drift = result.table("drift").set_index("name")
    assert drift.loc["BIG", ["target", "lower", "upper", "after"]].tolist() == pytest.approx([0.63, 0.504, 0.756, 0.63])
    assert drift["target"].sum() == pytest.approx(1)
    assert drift.loc["BIG", "status"] == "brought back"
    assert set(result.compliance.query("constraint == 'band'")["subject"]) == {"BIG", "SMALL"}


def test_an_unmanaged_holding_overrides_a_cap_on_every_position_and_says_so(tmp_path):
    holdings = "symbol,quantity,price,unmanaged\nLEG,800,100,TRUE\nCASH,20000,1,"
    result = run(tmp_path, [row("cap", "position", upper=50)], holdings=holdings, benchmark=NINETY_TEN)
    assert (result.exit_code, traded(result)) == (0, {"BIG": 1800, "SMALL": 200})
    assert "Row cap is not met by LEG, which is unmanaged" in notes(result)


def test_no_row_unlocks_an_unmanaged_holding(tmp_path):
    named = run(tmp_path, [row("out", "position", "LEG", upper=0)], holdings=LEGACY, benchmark=NINETY_TEN)
    assert (named.status, "LEG" in traded(named)) == ("breached", False)
    total = run(tmp_path, [row("out", "position", "LEG", group=True, upper=0)], holdings=LEGACY, benchmark=NINETY_TEN)
    assert sorted(total.summary["conflict"]) == ["(unmanaged)", "out"]
    assert "clear its `unmanaged`" in " ".join(total.table("conflicts")["advice"])


@pytest.mark.parametrize(
    ("trade", "broken"), [("LEG,sell,1", "(unmanaged)"), ("BIG,buy,7500", "(cash_reserve)"), ("IOLD,buy,1", "bought")]
)
def test_a_check_holds_an_edited_list_to_the_model_s_rules(tmp_path, trade, broken):
    holdings = "symbol,quantity,price,unmanaged,counts_as\nLEG,200,100,TRUE,\nIOLD,1,100,,BIG\nCASH,79900,1,,"
    folder = book(tmp_path / "book", (), {"cash_reserve": 8000}, holdings=holdings, benchmark=NINETY_TEN)
    (tmp_path / "list.csv").write_text(f"symbol,side,quantity\n{trade}\n")
    result = rebal.check(folder, tmp_path / "list.csv")
    assert result.exit_code == 4
    assert broken in result.summary["verdict"]


def test_unmanaged_is_of_one_account_s_position(tmp_path):
    holdings = (
        "account,symbol,quantity,price,unmanaged\na,BIG,100,10,TRUE\na,CASH,200,1,\nb,BIG,100,10,\nb,CASH,1000,1,"
    )
    result = run(tmp_path, holdings=holdings, benchmark=NINETY_TEN)
    assert traded(result) == {"a/SMALL": 20, "b/BIG": 80, "b/SMALL": 20}
    assert "Account a: The model names BIG, which is unmanaged" in notes(result)
    household = run(tmp_path, (), {"accounts": "household"}, holdings=holdings, benchmark=NINETY_TEN)
    assert household.positions.groupby("symbol")["quantity_after"].sum()[["BIG", "SMALL"]].tolist() == [298, 22]


def test_unmanaged_may_be_a_setting_or_a_column_of_the_securities(tmp_path):
    plain, wanted = "symbol,quantity,price\nLEG,200,100\nCASH,80000,1", {"BIG": 7200, "SMALL": 800}
    assert traded(run(tmp_path, (), {"unmanaged": "leg"}, holdings=plain, benchmark=NINETY_TEN)) == wanted
    listed = "symbol,price,unmanaged\nLEG,,yes\nBIG,10,\nSMALL,10,"
    assert traded(run(tmp_path, holdings=plain, benchmark=NINETY_TEN, securities=listed)) == wanted
    misspelt = run(tmp_path, (), {"unmanaged": "LEGG"}, holdings=plain, benchmark=NINETY_TEN)
    assert [one["code"] for one in misspelt.summary["concerns"]] == ["unmanaged"]


def test_a_deposit_without_a_model_is_spread_over_what_is_managed(tmp_path):
    holdings = "symbol,quantity,price,unmanaged,counts_as\nLEG,50,10,TRUE,\nA,10,10,,\nOLD,20,10,,A\nB,10,10,,"
    assert traded(run(tmp_path, (), {"cash_flow": 500, "cash_reserve": 100}, holdings=holdings)) == {"A": 30, "B": 10}


def test_a_reserve_is_raised_in_a_book_with_no_cash_and_stays_a_share_when_converted(tmp_path):
    holdings = "symbol,quantity,price\nBIG,900,10\nSMALL,100,10"
    folder = book(tmp_path / "book", (), {"cash_reserve": "10%"}, holdings=holdings, benchmark=NINETY_TEN)
    result = rebal.rebalance(folder)
    assert traded(result) == {"BIG": -90, "SMALL": -10}
    result.write(tmp_path / "out")
    assert traded(rebal.rebalance(tmp_path / "out" / "rebalance.xlsx")) == traded(result)


def test_a_reserve_that_cannot_be_meant_or_met_is_named(tmp_path):
    tables = {"holdings": LEGACY, "benchmark": NINETY_TEN}
    assert "write 2%" in refusal(tmp_path, (), {"cash_reserve": 0.02}, **tables)
    assert "only weights" in refusal(tmp_path, (), {"cash_reserve": 50}, holdings="symbol,weight\nA,1")
    capped = run(tmp_path, [row("invest", "position", "CASH", upper=1)], {"cash_reserve": "2%"}, **tables)
    assert sorted(capped.summary["conflict"]) == ["(cash_reserve)", "invest"]


@pytest.mark.parametrize("objective", FOLLOWERS)
@pytest.mark.parametrize(
    ("held", "trades"),
    [
        ((400, 200, 400), {}),
        ((500, 200, 300), {"IOLD": -100, "BND": 100}),
        ((50, 750, 200), {"IOLD": -50, "IDX": -150, "BND": 200}),
        ((300, 0, 700), {"IDX": 300, "BND": -300}),
    ],
)
def test_a_substitute_counts_is_never_bought_and_is_sold_first(tmp_path, objective, held, trades):
    tables = {"holdings": substitutes(*held), "covariance": covariance("IDX", "IOLD", "BND")}
    assert traded(run(tmp_path, [BANDS], {"objective": objective}, benchmark=SIXTY_FORTY, **tables)) == trades


def test_a_band_is_on_the_line_and_a_row_that_names_it_goes_first(tmp_path):
    tables = {"holdings": substitutes(500), "benchmark": SIXTY_FORTY}
    wide = row("all", "position", "*", versus="benchmark", lower=-10, upper=10)
    assert traded(run(tmp_path, [wide], {"objective": "min_turnover"}, **tables)) == {}
    rows = [wide, row("idx", "position", "IDX", versus="benchmark", lower=-4, upper=4)]
    result = run(tmp_path, rows, {"objective": "min_turnover"}, **tables)
    assert traded(result)["IOLD"] == -60
    assert "IDX" not in traded(result)
    assert (line(result, "idx")["subject"], line(result, "idx")["before"]) == ("IDX", pytest.approx(10))
    rows = [
        row("all", "position", "*", versus="benchmark", upper=2),
        row("idx", "position", "IDX", versus="benchmark", upper=15),
    ]
    assert traded(run(tmp_path, rows, {"objective": "min_turnover"}, **tables)) == {}


def test_a_substitute_is_in_the_groups_of_what_it_counts_as(tmp_path):
    holdings = "symbol,quantity,price,counts_as,kind\nIDX,200,100,,stock\nIOLD,500,100,IDX,\nBND,300,100,,bond"
    rows = [row("kinds", "kind", "*", group=True, versus="benchmark", lower=-5, upper=5)]
    result = rebal.check(book(tmp_path, rows, holdings=holdings, benchmark=SIXTY_FORTY))
    assert result.compliance.set_index("subject")["before"].to_dict() == pytest.approx({"stock": 10, "bond": -10})
    assert not result.summary["warnings"]


def test_a_locked_substitute_still_counts(tmp_path):
    holdings = "symbol,quantity,price,counts_as,unmanaged\nIDX,200,100,,\nIOLD,500,100,IDX,TRUE\nBND,300,100,,"
    assert traded(run(tmp_path, holdings=holdings, benchmark=SIXTY_FORTY)) == {"IDX": -100, "BND": 100}


def test_chains_of_substitutes_are_followed_and_faults_in_them_refused(tmp_path):
    def holdings(first, second):
        return f"symbol,quantity,price,counts_as\nIDX,0,100,\nA,300,100,{first}\nB,300,100,{second}\nBND,400,100,"

    assert traded(run(tmp_path, holdings=holdings("B", "IDX"), benchmark=SIXTY_FORTY)) == {}
    assert "count as each other" in refusal(tmp_path, holdings=holdings("B", "A"), benchmark=SIXTY_FORTY)
    assert "Did you mean 'IDX'" in refusal(tmp_path, holdings=holdings("IDXX", "IDX"), benchmark=SIXTY_FORTY)


@pytest.mark.parametrize("objective", FOLLOWERS)
@pytest.mark.parametrize("model", [BY_CLASS, "Asset Class,Target (%)\nEquity,60\nBond,40"])
def test_a_class_buys_its_most_preferred_and_sells_its_least(tmp_path, objective, model):
    risk = covariance("EQ1", "EQ2", "BD1", "BD2")
    result = run(tmp_path, (), {"objective": objective}, holdings=CLASSES, benchmark=model, covariance=risk)
    assert traded(result) == {"EQ2": -100, "BD1": 100}
    assert result.summary["ready"]


def test_where_a_row_stops_the_preferred_trade_the_next_one_is_made(tmp_path):
    rows = [row("keep", "position", "EQ2", sell=10, buy=0), row("cap", "position", "BD1", upper=24)]
    result = run(tmp_path, rows, holdings=CLASSES, benchmark=BY_CLASS)
    assert traded(result) == {"EQ1": -70, "EQ2": -30, "BD1": 40, "BD2": 60}


def test_without_preferences_the_nearest_mix_wins(tmp_path):
    holdings = CLASSES.replace("preference", "other")
    assert traded(run(tmp_path, holdings=holdings, benchmark=BY_CLASS)) == {
        "EQ1": -50,
        "EQ2": -50,
        "BD1": 50,
        "BD2": 50,
    }


def test_whole_shares_are_not_tuned_with_a_fund_that_is_not_preferred(tmp_path):
    holdings = (
        "symbol,quantity,price,asset_class,preference\nE1,0,700,equity,1\nE2,10,3,equity,2\nB,0,10,bond,\nCASH,9970,1,,"
    )
    assert set(traded(run(tmp_path, holdings=holdings, benchmark=BY_CLASS))) == {"E1", "B"}


def test_a_symbol_with_its_own_line_leaves_its_class_and_models_nest(tmp_path):
    tables = {
        "benchmark": "symbol,weight\nEQ2,0.2\ncore,0.8",
        "benchmark_core": "asset_class,weight\nequity,50\nbond,45\ncash,5",
    }
    result = run(tmp_path, holdings=CLASSES, **tables)
    assert after(result).to_dict() == pytest.approx({"EQ1": 0.4, "EQ2": 0.2, "BD1": 0.26, "BD2": 0.1, "CASH": 0.04})


@pytest.mark.parametrize("objective", ["closest", "min_tracking_error"])
def test_a_fund_counts_towards_each_class_that_it_holds(tmp_path, objective):
    tables = {
        "holdings": "symbol,quantity,price,region\nWORLD,600,100,\nEMF,400,100,emerging\nCASH,0,1,",
        "securities": "symbol,region\nDEVX,developed\nEMX,emerging",
        "composites": "composite,symbol,weight\nWORLD,DEVX,0.8\nWORLD,EMX,0.2",
        "benchmark": "region,weight\ndeveloped,0.64\nemerging,0.36",
        "covariance": covariance("DEVX", "EMX", "EMF"),
    }
    rows = [row("regions", "region", "*", group=True, versus="benchmark", lower="x0.9", upper="x1.1")]
    result = run(tmp_path, rows, {"objective": objective}, **tables)
    assert traded(result) == {"WORLD": 200, "EMF": -200}
    assert result.compliance.set_index("subject")["before"].to_dict() == pytest.approx(
        {"developed": -16, "emerging": 16}
    )
    drift = result.table("drift").set_index("name").loc["region=emerging"]
    assert (drift["upper"], drift["note"]) == (pytest.approx(0.396), "EMF and 20% of WORLD")


def test_a_plan_with_a_short_menu_does_its_part_of_a_household_s_model(tmp_path):
    holdings = "account,symbol,quantity,price\nira,IDX,100,100\nwork,CASH,30000,1"
    securities = "symbol,price,counts_as,plan\nIDX,100,,\nBND,100,,\nFIDX,10,IDX,work"
    accounts = "account,menu\nwork,plan=work"
    settings = {"accounts": "household"}
    model = "symbol,weight\nIDX,0.8\nBND,0.2"
    result = run(tmp_path, (), settings, holdings=holdings, securities=securities, accounts=accounts, benchmark=model)
    assert traded(result) == {"ira/IDX": -80, "ira/BND": 80, "work/FIDX": 3000}


def test_a_household_sells_the_fund_of_a_class_that_costs_no_tax(tmp_path):
    holdings = (
        "account,symbol,quantity,price,asset_class\ntaxed,E1,400,100,equity\nira,E2,400,100,equity\nira,B,200,100,bond"
    )
    tables = {"lots": "account,symbol,quantity,cost_basis,acquired\ntaxed,E1,400,10,2010-01-04"}
    settings = {"accounts": "household", "long_term_rate": 0.2}
    result = run(
        tmp_path, (), settings, holdings=holdings, benchmark=BY_CLASS, accounts="account,tax_free\nira,true", **tables
    )
    assert traded(result) == {"ira/E2": -200, "ira/B": 200}


@pytest.mark.parametrize(
    ("model", "holdings", "said"),
    [
        ("symbol,weight\nequity,0.6\nbond,0.4", CLASSES, "asset_class=equity"),
        ("symbol,weight\nequity,0.6\nBD1,0.4", CLASSES, "asset_class=equity"),
        ("symbol,weight\nequity,1", "symbol,weight,asset_class\nA,1,equity", "asset_class=equity"),
        ("symbol,weight\nX,0.6\nY,0.4", CLASSES, "Nothing in the benchmark is held or can be bought"),
        ("symbol,weight\nasset_class=equty,0.6\nBD1,0.4", CLASSES, "Did you mean 'equity'"),
        ("symbol,weight\nasset_clas=equity,0.6\nBD1,0.4", CLASSES, "Did you mean 'asset_class'"),
        ("fund,weight\nEQ1,0.6\nBD1,0.4", CLASSES, "head the column `symbol`"),
        ("symbol,weight\nasset_class=equity,0.6\npreference=1,0.4", CLASSES, "more than one line"),
    ],
)
def test_a_model_that_cannot_be_meant_is_refused(tmp_path, model, holdings, said):
    assert said in refusal(tmp_path, holdings=holdings, benchmark=model)


def test_a_ticker_with_an_equals_sign_is_no_class(tmp_path):
    result = run(tmp_path, holdings="symbol,quantity,price\nCASH,1000,1", benchmark="symbol,weight,price\nGC=F,1,10")
    assert traded(result) == {"GC=F": 100}


def test_a_missing_price_is_named_and_is_no_conflict(tmp_path):
    holdings = "symbol,quantity,price\nIDX,60,100\nCASH,4000,1"
    assert "BND, which cannot be bought without a price" in refusal(
        tmp_path, [BANDS], holdings=holdings, benchmark=SIXTY_FORTY
    )


def test_a_cap_gives_way_to_an_unmanaged_holding_whatever_its_measure(tmp_path):
    rows = [
        row("cap", "position", measure="value", upper=10_000),
        row("least", "position", measure="holding", lower=30),
    ]
    holdings = "symbol,quantity,price,unmanaged\nLEG,200,100,TRUE\nCASH,80000,1,"
    for one, trades in zip(rows, ({"BIG": 1000, "SMALL": 1000}, {"BIG": 7600}), strict=True):
        result = run(tmp_path, [one], holdings=holdings, benchmark=NINETY_TEN)
        assert traded(result) == trades and "is not met by LEG" in notes(result)


def test_a_band_gives_way_to_a_locked_substitute(tmp_path):
    holdings = "symbol,quantity,price,counts_as,unmanaged\nIDX,100,100,,\nIOLD,800,100,IDX,TRUE\nBND,100,100,,"
    result = run(tmp_path, [BANDS | {"lower": None}], holdings=holdings, benchmark=SIXTY_FORTY)
    assert (result.exit_code, traded(result)) == (0, {"IDX": -100, "BND": 100})
    assert "Row band is not met by IDX" in notes(result)


def test_explain_shows_the_band_of_a_security_s_line(tmp_path):
    bounds = rebal.explain(book(tmp_path, [BANDS], holdings=substitutes(500), benchmark=SIXTY_FORTY)).table("bounds")
    assert bounds.query("symbol == 'IOLD'")["bound"].tolist() == [48, 72]


def test_a_holding_that_is_sold_for_want_of_a_class_is_a_concern(tmp_path):
    def codes(holdings, **tables):
        return [
            one["code"] for one in run(tmp_path, holdings=holdings, benchmark=BY_CLASS, **tables).summary["concerns"]
        ]

    assert codes(CLASSES + "\nX,1,100,,") == ["unclassified"]
    assert codes(CLASSES + "\nX,1,100,gold,") == []
    own = "symbol,price,asset_class\nE,10,equity\nE2,10,equity\nB,10,bond"
    assert codes("Symbol,Quantity,Price,Security Type\nX,100,10,ETF", securities=own) == ["unclassified"]


def test_a_relative_band_does_not_sell_a_fund_for_its_sliver_outside_the_classes(tmp_path):
    tables = {
        "holdings": "symbol,quantity,price\nMIX,1000,100\nCASH,0,1",
        "securities": "symbol,asset_class\nE,equity\nB,bond",
        "composites": "composite,symbol,weight\nMIX,E,0.59\nMIX,B,0.4\nMIX,OTHER,0.01",
    }
    assert traded(run(tmp_path, [BANDS], benchmark=BY_CLASS, **tables)) == {}


def test_tomorrow_s_book_and_a_converted_one_keep_the_model(tmp_path):
    holdings = CLASSES.replace("preference", "preference,unmanaged") + "\nLEG,100,100,equity,,TRUE"
    model = "Asset Class,Weight\nequity,60%\nbond,40%"
    folder = book(tmp_path / "book", [BANDS], {"cash_reserve": "2%"}, holdings=holdings, benchmark=model)
    result = rebal.rebalance(folder)
    result.write(tmp_path / "out")
    rebal.convert(folder, tmp_path / "one.xlsx")
    assert traded(rebal.rebalance(tmp_path / "one.xlsx")) == traded(result) != {}
    rebal.apply(folder, tmp_path / "out" / "trades.csv", tmp_path / "tomorrow")
    assert traded(rebal.rebalance(tmp_path / "tomorrow")) == {}


@pytest.mark.parametrize("objective", ["closest", "min_turnover"])
def test_a_fund_may_be_given_as_shares_of_classes(tmp_path, objective):
    holdings = "symbol,quantity,price,asset_class\nBAL,500,100,\nEQ,350,100,equity\nBD,150,100,bond"
    funds = "composite,symbol,weight\nBAL,asset_class=equity,0.5\nBAL,Asset Class = Bond,0.5"
    bands = row("bands", "asset_class", "*", group=True, versus="benchmark", lower=-1, upper=1)
    result = run(tmp_path, [bands], {"objective": objective}, holdings=holdings, benchmark=BY_CLASS, composites=funds)
    assert not traded(result) and not result.summary["warnings"]
