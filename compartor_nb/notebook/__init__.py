"""What users hold: the model, its equations, results, the explorer and the magic."""
