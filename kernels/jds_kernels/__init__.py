"""Pure JAX kernels of jds: arrays in, arrays out; no files, printing or global settings."""
