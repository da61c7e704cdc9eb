"""The settings and counts of the emulated CUDA plug-in, which PROXFLOCK_CUDA_PLUGIN names."""

import ctypes
import os
from pathlib import Path


class Emulator:
    def __init__(self) -> None:
        self.path = Path(os.environ["PROXFLOCK_CUDA_PLUGIN"]).absolute()
        self.library = ctypes.CDLL(str(self.path))
        self.library.proxflock_emulator_count.restype = ctypes.c_int64

    @staticmethod
    def is_chosen() -> bool:
        return "emulated" in Path(os.environ.get("PROXFLOCK_CUDA_PLUGIN", "")).name

    def set(self, **settings: int) -> None:
        for name, value in settings.items():
            if self.library.proxflock_emulator_set(name.encode(), ctypes.c_int64(value)) != 0:
                raise KeyError(name)

    def reset(self, **settings: int) -> None:
        """Zero the counts, and restore all settings but these."""
        self.library.proxflock_emulator_reset()
        self.set(**settings)

    def __getitem__(self, name: str) -> int:
        return int(self.library.proxflock_emulator_count(name.encode()))
