"""Conformance checks for schemes, on made-up logits."""

DEFAULT_TOKENS = 300
