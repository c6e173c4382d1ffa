"""Parameter values over time: steps, doses, phases and pulses."""
