"""Design-based work: direct estimates and calibration."""
