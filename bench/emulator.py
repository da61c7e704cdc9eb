"""The settings and counts of the emulated CUDA plug-in, which PROXFLOCK_CUDA_PLUGIN names."""

import ctypes
import os
from pathlib import Path

import proxflock as pf

_HARDWARE = {"architecture", "multiprocessors", "shared_memory", "memory"}


class Emulator:
    def __init__(self) -> None:
        self.path = Path(os.environ["PROXFLOCK_CUDA_PLUGIN"]).absolute()
        self.library = ctypes.CDLL(str(self.path))
        self.library.proxflock_emulator_count.restype = ctypes.c_int64

    @staticmethod
    def is_chosen() -> bool:
        return "emulated" in Path(os.environ.get("PROXFLOCK_CUDA_PLUGIN", "")).name

    def set(self, **settings: int) -> None:
        if settings.keys() & _HARDWARE:
            pf.clear_cache()  # It holds the device's properties, which only an emulator's can change.
        for name, value in settings.items():
            if self.library.proxflock_emulator_set(name.encode(), ctypes.c_int64(value)) != 0:
                raise KeyError(name)

    def reset(self, **settings: int) -> None:
        """Empty the cache, zero the counts, and restore all settings but these."""
        pf.clear_cache()
        self.library.proxflock_emulator_reset()
        self.set(**settings)

    def __getitem__(self, name: str) -> int:
        return int(self.library.proxflock_emulator_count(name.encode()))
