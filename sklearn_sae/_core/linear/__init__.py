"""Linear mixed models with independent area effects, for unit rows and area rows.

The theory is in Rao and Molina (2015), chapters 5 to 7.
"""
