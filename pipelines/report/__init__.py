"""What the user reads.

progress    the bar on standard error
rows        a results dataset as one row per estimate, and those as CSV or JSON
table       the same rows for a terminal
status      the state of a store, and the size of a study
fits        fitted copulas side by side
pictures    figures on matplotlib axes
qq          the Q-Q plot of a normal mixture
text        columns, digits and names in a terminal
"""
