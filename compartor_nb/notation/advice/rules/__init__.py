"""The rules that propose mends, one file for each part of the notation."""
