"""The Parquet store: its tables, its commits and queries on it."""
