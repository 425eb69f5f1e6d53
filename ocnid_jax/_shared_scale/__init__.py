"""Components with a shared scale: a multivariate Student law whose matrix is diagonal.

Given the scale they are independent normals. So each result is a mixture, over a few values of the
scale, of results that the engines give. `mixture.py` finds those values and their weights, with a
rule from `rules.py`. `law.py` has the draws and the density.
"""
