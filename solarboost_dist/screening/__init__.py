"""Which readings and register rows to believe. Arrays in, arrays out."""
