"""Species, transitions and distributions, and the notation's reader and writer."""
