"""From closed equations to a compiled right-hand side, and on to time courses."""
