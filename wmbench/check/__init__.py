"""Conformance checks for schemes, on made-up logits."""
