"""Questions that take many solves or runs: functions from a problem to a plain record."""
