"""Lists of trades read back: as rebal wrote them, as a PM edited them, or as a broker filled them."""
