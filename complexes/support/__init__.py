"""What every layer needs and that knows no cells: arrays, errors, memory, kernels, threads and tables."""
