"""From a network to exact trajectories."""
