"""What is probably a slip in a model, and how to mend it."""
