"""Where tensors live."""

import torch

from askrel.arrays import Array
from askrel.errors import InputError


def resolve(name: str) -> torch.device:
    """The device for "auto", "cpu" or "cuda". Apple's MPS is left out: it has no float64."""
    if name == "cpu":
        return torch.device("cpu")
    if torch.cuda.is_available():
        return torch.device("cuda")
    if name == "cuda":
        raise InputError(
            f'device is "cuda", but torch {torch.__version__} finds no CUDA device: '
            'install a CUDA build of torch, or set device to "cpu" or "auto"'
        )
    return torch.device("cpu")


def tensor(values: Array, device: torch.device) -> torch.Tensor:
    # Always a copy: its alignment, and with it the order of every sum, is then the same each time.
    return torch.tensor(values, dtype=torch.float64, device=device)


def array(values: torch.Tensor) -> Array:
    return values.cpu().numpy()
