"""What the estimators have in common. Nothing here is ever part of a fitted state."""
