# Filled by the kernels' entry points.
