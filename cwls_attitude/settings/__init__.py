"""All parameters together, and their files. The estimator and the filter define their own."""
