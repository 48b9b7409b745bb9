"""For each family, a function from checked inputs and settings to a fitted model."""
