"""The linear mixed models with independent area effects."""
