"""The logit mixed model for rates."""
