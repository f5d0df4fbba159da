"""Capital-gains tax, lot by lot: as plain accounting (`ledger`) and as part of a problem (`form`)."""
