"""The interpolation closure: moments of Lagrange polynomials on a grid of contents."""
