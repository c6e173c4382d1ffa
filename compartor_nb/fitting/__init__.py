"""Parameters from measurements. Start at ``fit.py``."""
