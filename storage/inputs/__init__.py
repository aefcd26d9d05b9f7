"""Readers of the user's market data and trades.

A quote file passes through `grids` (bytes to rows of text), `sheet` (the table under a header), `layout` (the columns
that hold values) and `quote_file` (arrays of decimal quotes). `market` merges the files into one history an index.

A trades file passes through `grids` and `sheet` too, and then `trade_columns` (each column's part, from the names in
`trade_headers`), `trade_meanings` (a cell's term, from the parsers in `trade_cells`) and `trade_rows` (a contract).
`trades` gathers the files into one book, and `books` says which book each date has.
"""
