"""Detection by two observers, each with a chance that is a link of any formula in distance.

Guilherme-Silveira and Kinas (2016), Bayesian inference in line transects with double count sampling
and imperfect on-line detection; point independence and trials as in Laake and Borchers (2004).
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from jds_kernels.detection.areas import NEAREST
from jds_kernels.detection.function import Classes, DetectionFunction, Seen, Sightings
from jds_kernels.linear import Linear, pick
from jds_kernels.model_space import Alternatives
from jds_kernels.numerics import at_least, at_most, log_sigmoid, one_minus_exp, safe_log

Link = Literal["logit", "probit", "log"]
Configuration = Literal["independent", "trial", "pooled"]

# Beyond this a normal tail would underflow in float32, and its leading term takes over.
_FAR_PROBIT = 12.0


class ObserverClasses(NamedTuple):
    key: Classes | None  # for point independence
    predictor: Linear  # (observers, 1 + nodes, classes): at distance zero, then at the nodes
    nodes: Array  # (bins, nodes of each, 1)
    widths: Array  # likewise: the weights of the rule
    edges: Array
    log_truncation: Array


@dataclass(frozen=True)
class Observers:
    """Its values are the key's, if it has one, and then the formula's coefficients.

    What counts as a detection is one by either observer, or in a trial by the first. Where the
    configuration is "pooled" there is one chance, and the histories are not used.
    """

    links: Alternatives
    configuration: Configuration
    dimensions: int
    binned: bool
    key: DetectionFunction | None = None

    def size(self, classes: ObserverClasses) -> int:
        return self._key_size(classes) + classes.predictor.size

    def see(
        self, values: Array, included: Array, classes: ObserverClasses, rows: Sightings
    ) -> Seen:
        distances, histories, integrals = self.parts(values, included, classes, rows)
        return Seen(rows.number * distances + histories, integrals, jnp.zeros(()))

    def parts(
        self, values: Array, included: Array, classes: ObserverClasses, rows: Sightings
    ) -> tuple[Array, Array, Array]:
        """By row, log g or the log of its bin's integral, and the log chance of its history given
        its distance; then the integrals."""
        on_line, seen, missed = self._at_nodes(values, included, classes)
        masses = self._masses(values, included, classes, on_line, self._counted(seen, missed))
        integrals = masses.sum(axis=1).T
        if self.key and classes.key:
            keyed = self.key.see(values, included, classes.key, rows._replace(number=jnp.ones(())))
            integrals = keyed.integrals * jnp.exp(on_line)[:, None]
        if self.binned:
            given = jnp.exp(self._histories(seen, missed))
            shares = (
                safe_log((masses[None] * given).sum(axis=2)) - safe_log(masses.sum(axis=1))[None]
            )
            history = shares[rows.history - 1, rows.place, rows.key_class]
            distances = safe_log(integrals)[rows.key_class, rows.place]
        else:
            chances = self._chances(values, included, classes, rows.predictor)
            history = jnp.take_along_axis(self._histories(*chances), rows.history[None] - 1, 0)[0]
            distances = self._counted(*chances)
            if self.key:
                distances = keyed.by_row + pick(on_line, rows.key_class)
        return distances, jnp.where(rows.history > 0, history, 0.0), integrals

    def on_line(self, values: Array, included: Array, classes: ObserverClasses) -> Array:
        """(observers and then what counts, classes): the chances at distance zero."""
        seen, missed = self._chances(values, included, classes, classes.predictor)
        return jnp.exp(jnp.concatenate([seen[:, 0], self._counted(seen, missed)[:1]]))

    def profile(self, values: Array, included: Array, classes: ObserverClasses) -> Array:
        """(observers and then what counts, 1 + nodes, classes): the chances of detection."""
        seen, missed = self._chances(values, included, classes, classes.predictor)
        counted = self._counted(seen, missed)
        heights = jnp.exp(jnp.concatenate([seen, counted[None]]))
        if not (self.key and classes.key):
            return heights
        key = self.key.profile(values, included, classes.key, jnp.append(0, classes.nodes))
        return heights * key * jnp.exp(counted[:1] - counted)[None]

    def counted_masses(self, values: Array, included: Array, classes: ObserverClasses) -> Array:
        """(classes, nodes): the terms of the integrals."""
        on_line, seen, missed = self._at_nodes(values, included, classes)
        masses = self._masses(values, included, classes, on_line, self._counted(seen, missed))
        return masses.reshape(-1, masses.shape[-1]).T

    def cells(self, values: Array, included: Array, classes: ObserverClasses) -> Array:
        """Likewise for rows, which in a trial are more than what counts."""
        masses = self.counted_masses(values, included, classes)
        if self.configuration != "trial":
            return masses
        seen, missed = self._chances(values, included, classes, classes.predictor)
        return masses * jnp.exp(_either(seen, missed) - seen[0])[1:].T

    def draw(
        self, rng: Array, values: Array, included: Array, classes: ObserverClasses, rows: Sightings
    ) -> Sightings:
        """Rows whose place is a node get a history, and a bin or a distance in that node's span."""
        within, first, second = jax.random.uniform(rng, (rows.place.size, 3), values.dtype).T
        seen, missed = (
            x[:, 1 + rows.place, rows.key_class]
            for x in self._chances(values, included, classes, classes.predictor)
        )
        history = jnp.ones_like(rows.place)
        if self.configuration != "pooled":
            by_first = first < jnp.exp(seen[0] - _either(seen, missed))
            history = by_first + 2 * (~by_first | (second < jnp.exp(seen[1])))
        widths, place = classes.widths.ravel(), rows.place // classes.widths.shape[1]
        if not self.binned:
            distance = (jnp.cumsum(widths) - widths)[rows.place] + within * widths[rows.place]
            place = jnp.log(jnp.maximum(classes.edges[0, 0] + distance, NEAREST))
        counts = history != 2 if self.configuration == "trial" else 1
        return Sightings(rows.key_class, place, rows.number * counts, history)

    def refined(self) -> "Observers":
        return replace(self, key=self.key and self.key.refined())

    def _key_size(self, classes: ObserverClasses) -> int:
        return self.key.size(classes.key) if self.key and classes.key else 0

    def _chances(
        self, values: Array, included: Array, classes: ObserverClasses, linear: Linear
    ) -> tuple[Array, Array]:
        """Each observer's log chances of seeing and of missing."""
        predictor, _ = linear.consume(values[self._key_size(classes) :])
        return self.links.select(included, lambda link: _log_chances(link, predictor))

    def _at_nodes(
        self, values: Array, included: Array, classes: ObserverClasses
    ) -> tuple[Array, Array, Array]:
        """The log chance of counting on the line, and the chances as (observers, bins, nodes,
        .)."""
        chances = self._chances(values, included, classes, classes.predictor)
        seen, missed = (x[:, 1:].reshape(len(x), *classes.nodes.shape[:2], -1) for x in chances)
        return self._counted(*chances)[0], seen, missed

    def _masses(
        self, values: Array, included: Array, classes: ObserverClasses, on_line: Array, log_g: Array
    ) -> Array:
        if self.key and classes.key:
            key = self.key.profile(values, included, classes.key, classes.nodes.ravel())
            heights = key.reshape(*classes.nodes.shape[:2], -1) * jnp.exp(on_line)[None, None]
        else:
            heights = jnp.exp(log_g)
        return heights * classes.widths * classes.nodes ** (self.dimensions - 1)

    def _counted(self, seen: Array, missed: Array) -> Array:
        return _either(seen, missed) if self.configuration == "independent" else seen[0]

    def _histories(self, seen: Array, missed: Array) -> Array:
        """Log chances of first only, second only and both: given either, or given the second."""
        if self.configuration == "pooled":
            return jnp.zeros((3, *seen.shape[1:]), seen.dtype)
        if self.configuration == "trial":
            return jnp.stack([0 * seen[0], missed[0], seen[0]])
        joint = jnp.stack([seen[0] + missed[1], missed[0] + seen[1], seen[0] + seen[1]])
        return joint - _either(seen, missed)[None]


def _either(seen: Array, missed: Array) -> Array:
    return jnp.logaddexp(seen[0], missed[0] + seen[1])


def _log_chances(link: Link, predictor: Array) -> tuple[Array, Array]:
    if link == "logit":
        seen = log_sigmoid(predictor)
        return seen, seen - predictor
    if link == "log":
        seen = at_most(predictor, 0.0)
        return seen, safe_log(one_minus_exp(-seen))
    below = predictor < 0
    size = jnp.where(below, -predictor, predictor)
    tail, far = erfc(at_most(size, _FAR_PROBIT) / 2**0.5) / 2, at_least(size, _FAR_PROBIT)
    rare, usual = (
        safe_log(tail / far * _FAR_PROBIT) - (far**2 - _FAR_PROBIT**2) / 2,
        jnp.log1p(-tail),
    )
    return jnp.where(below, rare, usual), jnp.where(below, usual, rare)
