"""Each kind of expression once: its value, its bounds, its slope and its text."""
