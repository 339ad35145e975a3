"""`predict` as a `torch.nn.Module`. Only `to_torch` imports this, since it needs torch."""

from .predictor import Predictor

__all__ = ["Predictor"]
