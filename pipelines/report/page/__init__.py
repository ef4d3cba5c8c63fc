"""`tailsweep report`: a store as one HTML page that needs nothing else.

document    the sections in order, and the file
blocks      what a section is made of
images      a figure as SVG, with its legend as text
estimates   the table of estimates, the flags in words, and the cells that are not finished
results     the tail, the sweep, the contributions and the estimators
fitted      the backtest, and the fits to data
source      how the inputs were read, the study and the versions

page.html is the template, which escapes all that it is given. It takes in page.css and filter.js.
"""

from .document import write_report

__all__ = ["write_report"]
