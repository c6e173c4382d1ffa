"""A network with its caches: closures behind one interface, simulation, and their records."""
