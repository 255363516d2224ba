"""Pure JAX kernels of jds: arrays in, arrays out; no files, printing or global settings."""

from jds_kernels.custom import custom_target
from jds_kernels.samplers.posterior import sample
from jds_kernels.target import Target

__all__ = ["Target", "custom_target", "sample"]
