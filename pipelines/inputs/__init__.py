"""Files as people save them, read into the numbers that a clean file gives.

`paths` finds a file. Its bytes become a `grid` of cells by way of `text` and `delimited`,
`workbook` or `parquet`; `formats` picks the way. A `table` is a grid with a header and a `matrix`
is a square one; `names` and `numerals` say what their cells mean. Only `book` and `dependence` know
about credit.

Data to fit are `observations`, `claims` or `prices`, and `columns` tells which columns hold them. A
price file is read by `quotes`, with the headers of `vendors` and the `dates` in their `spellings`;
`returns` lines the assets up.
"""
