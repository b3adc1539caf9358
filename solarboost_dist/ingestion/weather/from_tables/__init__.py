"""Weather in CSV, Excel, Parquet and data frames."""
