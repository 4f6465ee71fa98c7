"""Delay, jitter, loss and rate: by netem, or by a delay line where the kernel lacks it."""
