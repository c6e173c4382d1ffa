"""From a network to closed moment equations.

Equation numbers are those of T. Bianucci and C. Zechner, "A local polynomial moment approximation
for compartmentalised biochemical systems" (2023). Those with a letter are in its supplement.
"""
