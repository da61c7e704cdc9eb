"""An argument of a layer or of a step, as a tensor."""

from typing import Any

import numpy as np
import torch

from proxflock._convert import as_floats
from proxflock._layer.arguments import entries_of, holds


def as_tensor(name: str, given: Any) -> torch.Tensor:
    """A list that holds tensors is stacked, so that they get their gradients."""
    if isinstance(given, torch.Tensor):
        if given.is_complex():
            raise ValueError(f"{name}: expected real numbers, got {given.dtype}")
        return given
    if holds(given, torch.Tensor):
        entries = entries_of(name, given, as_tensor)
        device = next((entry.device for entry in entries if not entry.is_cpu), "cpu")
        return torch.stack([entry.to(device) for entry in entries])
    values = as_floats(name, given)
    return torch.tensor(values) if isinstance(values, np.ndarray) else torch.from_dlpack(values)
