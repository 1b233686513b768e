"""Limits, well above real use. What exceeds one is refused before memory is spent."""

MAX_BITS = 256
MAX_CONTEXT_WIDTH = 32
MAX_SAMPLES = 1_000_000
MAX_GENERATED_TOKENS = 100_000
MAX_EXTRACTED_TOKENS = 10_000_000
MAX_SPEC_CHARACTERS = 4096
