"""Everything read or written: the project file and users' tables in, the Parquet store out."""
