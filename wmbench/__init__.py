"""Compare multi-bit watermarks for language-model text.

The names in `__init__.pyi` are the whole public interface, and all that a plugin may import. Each
loads at first use, so that importing wmbench does not wait for torch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
