"""The empirical best predictor of poverty and inequality, without simulated censuses.

A census unit enters only through its fitted value, so the census is reduced to bins of
it (``bins``). An area's effect moves all its units alike and keeps their order, so each
indicator is a smooth curve in that one number (``curves``). Estimates, their errors and
bootstrap replicates are all read off those curves (``prediction``, ``bootstrap``).

The sample is then drawn again from the fit (``samples``). Its gaps from what was observed
(``gaps``) test the model (``disagreement``) and correct it (``correction``).

``I`` counts indicators, ``L`` the points of the lattice and ``G`` those of a curve.
"""
