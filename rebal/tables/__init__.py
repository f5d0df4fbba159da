"""Files in, cells out. Every cell remembers its address; nothing here knows what a portfolio is."""
