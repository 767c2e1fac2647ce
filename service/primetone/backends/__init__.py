"""Where the kernels run: memory, the batched FFT and launches, on a CPU or a GPU."""
