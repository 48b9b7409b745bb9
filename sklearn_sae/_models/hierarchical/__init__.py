"""The hierarchical Bayes model, in its three families."""
