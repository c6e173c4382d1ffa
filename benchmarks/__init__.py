"""Speed, memory and accuracy, each as a ratio from one run: ``python -m benchmarks --help``."""
