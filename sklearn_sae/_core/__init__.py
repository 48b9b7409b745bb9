"""The mathematics, on NumPy arrays alone.

Shapes are written with ``n`` units, ``D`` sampled areas, ``A`` areas in all (the
sampled ones first), ``q`` covariates, ``p`` model columns and ``B`` responses.
Units are sorted by area and run along the last axis. A fit is a batch of one.
"""
