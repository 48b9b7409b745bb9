"""The empirical best predictor of poverty and inequality."""
