"""A compiled integrator: Adams's methods until a system proves stiff, and BDF from there on.

SciPy's integrators spend several times as long on a step of a small system as its right-hand side
takes, and cannot use the structure of a large one. Start at ``run.py``.
"""
