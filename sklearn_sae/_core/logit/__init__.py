"""The logit model with an area effect: ``logit p = x'β + σ z``, with z standard normal.

The predictor is the empirical best one of Jiang and Lahiri (2001).
"""
