"""What a unit is worth in the base currency: currencies, exchange rates, bonds' units, and the dates of prices."""
