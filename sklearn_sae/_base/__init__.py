"""The base regressor, and what it keeps of a fit."""
