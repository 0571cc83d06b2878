"""Generated schemas, values and statements, run with their indexes and without."""
