"""wmbench inside vLLM: `--logits-processors wmbench.vllm:WatermarkProcessor`."""

from wmbench.vllm.serving import WatermarkProcessor

__all__ = ["WatermarkProcessor"]
