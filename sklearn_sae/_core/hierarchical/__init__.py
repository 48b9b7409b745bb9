"""The hierarchical Bayes model (Rao and Molina, 2015, chapter 10), with no Markov chain.

Given the variance parameters the posterior is normal, or nearly. It is computed at ``K``
weighted values of them, the *points*, so that each area's posterior is a mixture.
"""
