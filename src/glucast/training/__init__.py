"""Population and personal fits, their calibration, and the stored model."""
