"""From the rows of the sheet to limits on portfolios, remembering which row set each bound and which lost."""
