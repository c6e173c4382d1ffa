"""Statistics and studies that build on solutions and ensembles."""
