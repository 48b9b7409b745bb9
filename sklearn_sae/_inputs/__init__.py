"""Frames, labels and bad input stop here; checked arrays and area codes go on."""
