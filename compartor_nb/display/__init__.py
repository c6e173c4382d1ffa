"""Text, LaTeX, bqplot and Matplotlib renderings of the engine's data."""
