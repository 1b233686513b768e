"""The hash that names stored work."""

import hashlib
import json


def digest(*parts: object, size: int = 16) -> str:
    """A short hash of JSON values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:size]
