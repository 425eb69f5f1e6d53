"""Components with a shared scale: a multivariate Student law whose matrix is diagonal.

They are X_i = loc_i + s · scale_i · Z_i, with standard normal Z_i and one s = √(df / χ²). Given s
they are independent. So each result is a mixture, over values of s, of results for normals.

`mixture.py` finds those values and their weights, with a rule from `rules.py`: three values for a
million degrees of freedom, about twenty for 30, and a hundred for 1. `law.py` has the draws and the
density. `_hypotheses.equalities.mixture_of` gives the mixture for a problem's own order.
"""
