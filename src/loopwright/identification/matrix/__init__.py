"""The fit of every path from several OPs to several PVs. Each PV is one row of the matrix, and is fitted by itself.

1. `trial` joins and cleans the logs, and makes sure that each OP has moves of its own.
2. `row` is the single loop's regression with a model for each OP, and `row_search` finds those models.
3. `row_fit` says which paths are proven, gives their intervals, and asks for the second opinion.
4. `plausible` picks whole matrices that the logs cannot rule out.

`split` finds where one OP changes from one actuator to another.
"""
