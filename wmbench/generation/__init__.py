"""Generating batches of texts token by token, with the same loop for every scheme."""
