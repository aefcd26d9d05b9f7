"""Readers of the user's market data and trades.

A quote file passes through `grids` (bytes to rows of text), `sheet` (the table under a header), `layout` (the columns
that hold values) and `quote_file` (arrays of decimal quotes). `market` merges the files into one history an index.
"""
