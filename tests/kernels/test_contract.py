"""What every Target must do. A new observation model adds its cases to CASES."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
import pytest
from scipy import stats

import jds
from plain import key_area, key_function, site_log_probability
from surveys import line_rows

SCALE = {"forest": 40.0, "grass": 40 * np.exp(0.2), "marsh": 40 * np.exp(-0.1)}
TRUTH = {
    "detection.Intercept": np.log(40),
    "detection.habitat[grass]": 0.2,
    "detection.habitat[marsh]": -0.1,
    "density.Intercept": -11.0,
    "density.depth": 0.01,
    "detection.shape": 2.5,
    "shape.Intercept": np.log(2.5),
    "shape.depth": 0.004,
    "size.Intercept": 0.3,
    "size.dispersion": 0.6,
    "density.sd(site)": 0.5,
}


class Case(NamedTuple):
    transect: str
    key: str
    left: float = 0
    cutpoints: tuple | None = None
    site_effect: bool = True
    shape: str = "1"
    sizes: bool = False


CASES = {
    "lines, hazard-rate with a shape formula": Case("line", "hazard-rate", shape="depth"),
    "points, half-normal, left truncation": Case("point", "half-normal", left=10),
    "binned points, hazard-rate": Case("point", "hazard-rate", 10, (10, 30, 55, 100), False),
    "binned lines, exponential, clusters": Case("line", "exponential", 0, (0, 20, 100), sizes=True),
}


def table(case):
    rows = line_rows()
    rows["Effort"] = (
        rows["Effort"] * 1000 if case.transect == "line" else (rows["Effort"] * 9).round()
    )
    rows["size"] = np.arange(len(rows)) % 4 + 1 if case.sizes else 1
    return rows


def build(case, rows, stretch=1.0):
    cutpoints = case.cutpoints and [stretch * edge for edge in case.cutpoints]
    truncation = (stretch * case.left, stretch * 100)
    survey = jds.read_survey(
        rows, transect=case.transect, truncation=truncation, cutpoints=cutpoints
    )
    density = "depth" + " + (1 | site)" * case.site_effect
    return jds.prepare(survey, jds.Model(case.key, "habitat", density, shape=case.shape))


@pytest.fixture(params=CASES.values(), ids=CASES)
def setup(request, x64):
    problem = build(request.param, table(request.param))
    values = problem.values(np.array([TRUTH[name] for name in problem.names]))
    position = jax.jit(lambda prior: prior.unconstrain(values))(problem.target.prior)
    return request.param, jax.device_put(problem.target), position, np.zeros(0, bool)


def plain_log_likelihood(case, rows):
    """Counts, then distances given the counts, as Oedekoven et al. factorise it."""
    dimensions, total, by_site = 1 + (case.transect == "point"), 0.0, {}
    for _, sample in rows.groupby("Sample.Label"):
        first = sample.iloc[0]
        seen = sample[sample["distance"] >= case.left]
        key = SCALE[first["habitat"]], 2.5 * np.exp(0.004 * first["depth"] * (case.shape != "1"))
        whole = key_area(case.key, dimensions, case.left, 100, *key)
        if case.cutpoints:
            bins = list(zip(case.cutpoints, case.cutpoints[1:], strict=False))
            shares = (
                np.array([key_area(case.key, dimensions, *edges, *key) for edges in bins]) / whole
            )
            index = np.maximum(np.searchsorted(case.cutpoints, seen["distance"]) - 1, 0)
            if case.sizes:
                total += np.log(shares[index]).sum()
            elif len(seen):
                total += stats.multinomial.logpmf(
                    np.bincount(index, minlength=len(bins)), len(seen), shares
                )
        else:
            y = seen["distance"].to_numpy()
            total += np.log(y ** (dimensions - 1) * key_function(case.key, y, *key) / whole).sum()
        if case.sizes:
            total += stats.nbinom.logpmf(
                seen["size"] - 1, 1 / 0.6, 1 / (1 + 0.6 * np.exp(0.3))
            ).sum()
        area = first["Effort"] * whole * (2 if dimensions == 1 else 2 * np.pi)
        by_site.setdefault(first["site"], []).append(
            (len(seen), area * np.exp(-11 + 0.01 * first["depth"]))
        )
    for counts, means in (np.array(pairs).T for pairs in by_site.values()):
        plain = stats.poisson.logpmf(counts, means).sum()
        total += site_log_probability(counts, means, 0.5) if case.site_effect else plain
    return total


def test_value_matches_scipy_and_constants_do_not_vary(setup):
    case, target, position, included = setup

    def both(target, position):
        return target.pointwise(position, included).sum(), target.log_likelihood(position, included)

    points = np.stack([position, position + 0.1])
    full, kernel = np.array(jax.jit(jax.vmap(both, (None, 0)))(target.refined(), points))
    assert full[0] == pytest.approx(plain_log_likelihood(case, table(case)), abs=1e-6)
    assert full[1] - full[0] == pytest.approx(kernel[1] - kernel[0], abs=1e-8)


def test_gradient_matches_finite_differences_under_strict_promotion(setup):
    _, target, position, included = setup
    target, steps = target.refined(), 1e-5 * np.eye(position.size)
    points = np.vstack([position[None], position + steps, position - steps])
    with jax.numpy_rank_promotion("raise"):
        evaluate = jax.jit(jax.vmap(jax.value_and_grad(lambda x: target.log_density(x, included))))
        values, gradients = evaluate(points)
    above, below = np.split(np.asarray(values[1:]), 2)
    assert np.allclose(gradients[0], (above - below) / 2e-5, rtol=1e-5, atol=1e-5)


def test_float32_agrees_with_float64(setup):
    _, target, position, included = setup
    evaluate = jax.jit(jax.value_and_grad(type(target).log_density, argnums=1))
    value, gradient = jax.device_get(evaluate(target, position, included))
    target = jax.device_get(target)
    with jax.enable_x64(False):
        rough_value, rough_gradient = evaluate(target, np.asarray(position), included)
    assert rough_value.dtype == np.float32
    assert float(rough_value) == pytest.approx(value, abs=0.01)
    assert np.allclose(rough_gradient, gradient, rtol=1e-3, atol=0.01)


def test_the_score_of_simulated_data_has_mean_zero_and_variance_the_information(setup):
    case, target, position, included = setup
    arrays = build(case, table(case)).population.arrays
    data = jax.device_put(arrays.with_room(jax.device_get(target.data)))

    def scores(rng):
        fresh = target.likelihood.simulate(rng, target.values(position, included), included, data)
        score = jax.grad(dataclasses.replace(target, data=fresh).log_likelihood)
        return jax.vmap(score, (0, None))(position + np.array([[0.0], [1e-5]]), included)

    replicates = 300
    found = jax.jit(lambda keys: jax.lax.map(scores, keys))(
        jax.random.split(jax.random.key(3), replicates)
    )
    score, moved = np.asarray(found[:, 0]), np.asarray(found[:, 1])
    assert (np.abs(score.mean(axis=0)) < 4 * score.std(axis=0) / np.sqrt(replicates)).all()
    surplus = score.sum(axis=1) ** 2 + (moved - score).sum(axis=1) / 1e-5
    assert abs(surplus.mean()) < 4 * surplus.std() / np.sqrt(replicates)


def test_a_simulation_that_outgrows_its_rows_is_not_a_number(x64):
    case = Case("line", "half-normal")
    target, included = build(case, table(case)).target, np.zeros(0, bool)
    fresh = jax.jit(target.likelihood.simulate)(
        jax.random.key(0), target.start + 1, included, target.data
    )
    assert np.isnan(fresh.observed.rows.number).all()


def test_density_ignores_row_order_labels_and_units(setup):
    case, target, position, included = setup
    rows = table(case).sample(frac=1, random_state=1)
    rows = rows.assign(
        site="x" + rows["site"], distance=rows["distance"] / 4, depth=3 * rows["depth"] - 7
    )
    rows["Effort"] /= 4 if case.transect == "line" else 1
    other = build(case, rows, stretch=0.25).target
    shift = np.asarray(other.start) - np.asarray(target.start)
    evaluate = jax.jit(type(target).log_density)
    changes = [
        evaluate(other, position + shift + step, included)
        - evaluate(target, position + step, included)
        for step in (0.0, 0.1)
    ]
    assert abs(changes[0] - changes[1]) < 1e-7


def test_zero_padding_changes_nothing(setup):
    _, target, position, included = setup

    def lengthen(leaf):
        grows = leaf.ndim and leaf.shape[-1] > 1
        return np.pad(leaf, [(0, 0)] * (leaf.ndim - 1) + [(0, 5)]) if grows else leaf

    longer = dataclasses.replace(target, data=jax.tree.map(lengthen, target.data))
    evaluate = jax.jit(jax.value_and_grad(type(target).log_density, argnums=1))
    for ours, theirs in zip(
        evaluate(longer, position, included), evaluate(target, position, included), strict=True
    ):
        assert np.allclose(ours, theirs, rtol=1e-10)
