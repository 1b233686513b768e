"""Tasks on batches of samples, and the workers that carry them out."""
