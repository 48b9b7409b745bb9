"""Simulation studies, to see how estimators do before relying on them."""

from ._design import draw_sample, make_population
from ._studies import design_based_study, model_based_study

__all__ = ["design_based_study", "draw_sample", "make_population", "model_based_study"]
