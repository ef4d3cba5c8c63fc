"""What the user reads.

progress    the bar on standard error
rows        a results dataset as one row per estimate, and those as CSV or JSON
table       the same rows for a terminal
status      the state of a store
summary     how a study is read, and its size
budgets     how its evaluations are divided
notes       how the inputs were read, for a terminal and for the page
forecasts   what the table adds for a model fitted to data
draws       what is said of a bootstrap
fits        fitted copulas side by side
snapshot    one reading of a store, for the figures and the page
efficiency  estimators side by side
figures/    a store's figures, on matplotlib axes
page/       the HTML report
text        columns, digits and names in a terminal
"""
