"""Input that is well formed, but may not be what was meant."""
