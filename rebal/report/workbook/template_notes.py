"""The words of the starter workbook."""

GUIDE = (
    (
        "To run it",
        "Save this workbook, then type:  rebal run THIS_FILE   The report appears in results/rebalance.xlsx.",
    ),
    ("holdings", "What you hold. The lines there are made up: put yours in their place. Only this sheet is required."),
    (
        "securities",
        "What else you may buy, with prices. Rows can use any further column, here or in holdings.",
    ),
    ("benchmark", "The model portfolio or index. The trades move as close to it as the rows allow."),
    (
        "constraints",
        "One rule to a row, in percent. The order of rows never matters. Each example says what it does under Note.",
    ),
    ("settings", "The objective, a deposit or withdrawal, costs, tax rates. A blank value keeps the default."),
    ("Help", "Rest the pointer on a header to read what its column means. Cells with fixed choices have a drop-down."),
)

HEADER_NOTES = {
    "symbol": "The ticker, or any other identifier. Tables are joined by it; case does not matter.",
    "quantity": "Units held; negative for a short. A market_value or weight column will do instead.",
    "price": "The price of one unit, in the portfolio's currency. Cash has a price of 1.",
    "aggregation_label": "Your own labels, for rows to name. Separate several with ;. The label cash marks cash.",
    "asset_class": "A column of your own. Add any (sector, issuer, duration), and name it under Aggregation.",
    "weight": "The target weight. The column must add up to 100%.",
    "Constraint": "The row's id, used in every message and report. Any short text.",
    "Projection": "To bound a factor loading: the risk model's name here, the factor under Type, no Aggregation.",
    "Aggregation": "What to pick by: position (by symbol), portfolio (all together), or a column of holdings.",
    "Type": "The symbol, label or factor. A;B is both together. Blank or * is each one in turn.",
    "Group": "TRUE bounds the total of the securities picked. Blank or FALSE bounds each one of them.",
    "Sell": "The most that may be sold, in percent of the position held. Fill in Buy too, and no weight or slack.",
    "Buy": "The most that may be bought, in percent of the position held. Sell 0 with Buy 0 locks a position.",
    "lower_weight": "The least allowed, in percent: 7 is 7%. Counts, beta and currency amounts are plain numbers.",
    "upper_weight": "The most allowed, in percent. A position's row wins over a label's, which wins over a * row.",
    "slack-": "On a total: how many points below lower_weight it may go, but only if the target cannot be met.",
    "slack+": "On a total: how many points above upper_weight it may go, but only if the target cannot be met.",
    "enabled": "FALSE switches the row off. Blank is TRUE.",
    "Measure": "What is bounded. Blank is weight. For COL, N, P or TABLE type your own: average:duration, top:5.",
    "Versus": "Bound the difference from the benchmark or from today. Risk versus benchmark is tracking error.",
    "Priority": "Lets the row give way when the rows cannot all hold: low first, high last. Blank never gives way.",
    "Penalty": "Makes the row a price instead of a bound: the objective worsens by Penalty x the miss, as a decimal.",
    "Note": "Your own words. They are copied to the report.",
    "setting": "The setting's name. A table's name, such as holdings, gives the path of that table's file.",
    "value": "Rates and costs are decimals (0.0005) or percent cells (0.05%). Blank keeps the default.",
    "note": "What the setting does. This column is not read.",
}
