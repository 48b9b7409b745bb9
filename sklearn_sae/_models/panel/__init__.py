"""The area-level models whose effects are correlated, in space or over time."""
