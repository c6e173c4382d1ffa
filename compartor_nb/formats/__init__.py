"""Files: data tables, saved results, SBML and generated code."""
