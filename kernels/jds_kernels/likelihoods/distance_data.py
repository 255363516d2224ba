"""The arrays of a distance sampling survey. Parts that a model lacks are None."""

from typing import Any, NamedTuple

from jax import Array

from jds_kernels.detection.blur import Calibration
from jds_kernels.detection.function import Sightings
from jds_kernels.likelihoods.occasions import Occasions
from jds_kernels.linear import Linear, add_up


class Traits(NamedTuple):
    """Covariates of the individual. Cluster size, if it is one, comes last."""

    nodes: tuple[Array, ...]  # (nodes, 1) for each but size
    companions: Array | None  # (nodes, 1): size less one
    log_companion_weights: Array | None  # (nodes, 1): sizes that a node stands for, over its k!
    class_sample: Array  # (classes of samples,): one sample of each
    class_of: Array  # (combinations of nodes, classes of samples): the detector's class


class Cells(NamedTuple):
    """For a point process: pieces of the samples, each within one of the detector's bins."""

    sample: Array
    ring: Array
    share: Array  # of its sample's effort; 0 pads


class Layout(NamedTuple):
    """What was surveyed."""

    classes: Any  # the detector's
    density: Linear  # log density, by sample or cell
    size: Linear | None  # log of the mean cluster size less one, by sample
    exposure: Array  # (samples,) times the key's integral is the effective area; 0 pads
    sample_class: Array
    sample_site: Array
    traits: Traits | None = None
    availability: Occasions | None = None
    cells: Cells | None = None
    region: Array | None = None  # (samples,): the area that each stands for, if N is fixed


class Observed(NamedTuple):
    """What was detected."""

    sample_count: Array  # (samples,)
    site_count: Array  # (sites,)
    rows: Sightings
    sample: Array  # (rows,)
    log_constant: Array  # (samples,): the multinomial coefficients
    companions: Array | None = None  # (rows,) the size of the cluster, less one
    classes: Any = None  # of the rows, if they have covariates of their own
    traits: tuple[Array, ...] = ()  # (rows,) each
    intervals: Array | None = None  # (intervals, samples): first detections
    density: Linear | None = None  # by row, for a point process
    calibration: Calibration | None = None


class DistanceData(NamedTuple):
    layout: Layout
    observed: Observed

    def site_totals(self, by_sample: Array) -> Array:
        return add_up(by_sample, self.layout.sample_site, len(self.observed.site_count))
