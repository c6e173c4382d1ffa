"""Saved results and generated code, and the plain files that hold them."""
