"""Parameters from measured time courses. Start at ``fit.py``."""
