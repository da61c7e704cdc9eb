"""The check of a GPU that `scripts/gpu-check` runs. Only its steps need more than the standard library."""
