"""The sample's covariates, weights, design and periods."""
