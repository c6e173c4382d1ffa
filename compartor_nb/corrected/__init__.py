"""Exact runs with the moment equations as a control variate. ``control.py`` has the method."""
