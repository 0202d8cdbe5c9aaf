"""From a user's data to a panel, in three steps, each of which imports only the ones before it.

``opening`` finds and opens a table, ``summing`` reads its values and sums them over short pieces of
time, and ``placing`` gathers the pieces into the cells of an experiment. ``build`` joins the three.
"""
