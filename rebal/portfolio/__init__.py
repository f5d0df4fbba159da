"""The portfolios that rows speak of: accounts, alone or pooled, and the market that they share."""
