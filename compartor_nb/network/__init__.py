"""The model as data, and nothing else."""
