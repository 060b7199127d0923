"""What users hold: models and results, and the checks of their arguments."""
