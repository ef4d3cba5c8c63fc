"""Files as people save them, read into the numbers that a clean file gives.

Bytes become a `grid` of cells by way of `text` and `delimited`, `workbook` or `parquet`; `formats`
picks the way. A `table` is a grid with a header and a `matrix` is a square one; `names` and
`numerals` say what their cells mean. Only `book` and `dependence` know about credit, and
`observations` and `dates` about data to fit.
"""
