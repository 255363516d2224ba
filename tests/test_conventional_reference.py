"""Agreement with the Distance package, case by case."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jds
from plain import key_function

KEYS = {"hn": "half-normal", "hr": "hazard-rate", "unif": "uniform"}
SERIES = {"cos": "cosine", "herm": "hermite", "poly": "polynomial"}


@functools.cache
def cases(reference):
    return json.loads((reference / "expected" / "conventional.json").read_text())


def fit_case(reference, found):
    model = found["model"]
    survey = jds.read_survey(
        reference / "data" / found["data"],
        truncation=(model["left"], model["truncation"]),
        **{name: model[name] for name in ("transect", "cutpoints", "units")},
    )
    adjustment = model["adjustment"] and {
        "series": SERIES[model["adjustment"]],
        "orders": model["orders"] or "aic",
    }
    return jds.fit(
        survey,
        jds.Model(KEYS[model["key"]], model["formula"], adjustment=adjustment),
        method="conventional",
        encounter_variance=model["er_var"],
        encounter_of="counts" if model["er_method"] == 1 else "estimates",
    )


def in_their_terms(fit, found):
    """Estimates and standard errors under the package's names, with the shape as its logarithm."""
    result = {}
    for name, (estimate, sd) in fit.summary()[["estimate", "sd"]].iterrows():
        name = name.removeprefix("detection.").replace("[", "").replace("]", "")
        series = found["model"]["adjustment"]
        if name == "shape":
            result["shape:(Intercept)"] = np.log(estimate), sd / estimate
        elif series and name.startswith(SERIES[series]):
            result[name.replace(SERIES[series], f"adjustment:{series}")] = estimate, sd
        else:
            result["scale:" + name.replace("Intercept", "(Intercept)")] = estimate, sd
    return result


@pytest.mark.parametrize("index", range(35))
def test_case(reference, index):
    assert len(cases(reference)) == 35
    found = cases(reference)[index]
    fit, values, tight = (
        fit_case(reference, found),
        found["values"],
        found.get("refit", found["values"]),
    )
    assert not any("converge" in warning or "passed over" in warning for warning in fit.warnings)
    assert fit.loglik == pytest.approx(tight["logLik"], abs=1e-6)
    assert fit.aic == pytest.approx(tight["AIC"], abs=2e-6)
    ours = in_their_terms(fit, found)
    assert set(ours) == set(tight["coefficients"])
    for name, (estimate, sd) in ours.items():
        assert estimate == pytest.approx(
            tight["coefficients"][name], abs=1.5e-3 * tight["se"][name]
        )
        assert sd == pytest.approx(tight["se"][name], rel=0.01)

    # Where the package stopped short, its tables are of another point and agree only loosely.
    close = functools.partial(pytest.approx, rel=0.05 if "refit" in found else 3e-4)
    covered, average = fit.covered(clusters=True).iloc[0], fit.detection_probability().iloc[0]
    assert covered["estimate"] == pytest.approx(tight["N_covered"], rel=1e-4)
    if "refit" in found:
        total = fit.density().loc["Total"]
        assert total["estimate"] == pytest.approx(tight["D_total"], rel=1e-4)
        assert total["cv"] == pytest.approx(tight["D_total_cv"], rel=1e-3)
    # With Hermite terms the package ends elsewhere on a ridge, and its errors are a tenth apart.
    if found["name"] == "ducknest_hn_herm4":
        return
    assert covered["sd"] == close(values["N_covered_se"])
    assert [average["estimate"], average["sd"]] == close(
        [values["average_p"], values["average_p_se"]]
    )

    for group in {"individuals", "clusters"} & set(values):
        clusters = group == "clusters"
        tables = {"D": fit.density(clusters=clusters), "N": fit.abundance(clusters=clusters)}
        rates = fit.encounter_rate(clusters=clusters)
        for row in values[group]:
            region = "Total" if row is values[group][-1] else str(row["region"])
            for quantity in filter(row.get, tables):
                line = tables[quantity].loc[region]
                expected = [row[quantity][name] for name in ("estimate", "se", "cv", "lcl", "ucl")]
                assert line[["estimate", "sd", "cv", "lower", "upper"]].tolist() == close(expected)
                assert line["df"] == close(row["df"], rel=0.2 if "refit" in found else 1e-3)
            expected = [row[name] for name in ("k", "effort", "covered_area", "n", "ER", "se_ER")]
            # The package takes R4's power in raw units here, gets 546, and reports an error of 0.
            compared = 5 if found["model"]["er_var"] == "R4" else 6
            assert rates.loc[region].tolist()[:compared] == pytest.approx(
                expected[:compared], rel=1e-6
            )
    for row in values.get("expected_size", []):
        line = fit.cluster_size().loc[row["region"]]
        assert line["estimate"] == close(row["estimate"])
        assert "se" not in row or line["sd"] == close(row["se"])

    theirs = {} if "refit" in found else values["gof"]
    if chi := theirs.get("chi_square"):
        tests, bins = fit.goodness_of_fit(chi["breaks"]), fit.distance_bins(chi["breaks"])
        assert bins["observed"].tolist() == chi["observed"]
        assert bins["expected"].tolist() == close(chi["expected"], rel=1e-3)
        expected = [chi["statistic"], chi["df"], chi["p"]]
        assert tests.loc["chi-square"].tolist() == close(expected, rel=0.01, abs=1e-4)
    if "cvm_p" in theirs:
        tests, expected = (
            fit.goodness_of_fit(),
            [theirs[name] for name in ("ks_D", "cvm_W", "cvm_p")],
        )
        ours = [*tests["statistic"][:2], tests.loc["Cramer-von Mises", "p"]]
        assert ours == close(expected, rel=2e-3, abs=1e-4)


@pytest.mark.parametrize("truncation", range(60, 101, 2))
def test_the_amakihi_optimum_is_found_at_every_truncation(reference, truncation):
    """SciPy, started two standard errors away on a likelihood of its own, must end as high."""
    data = pd.read_csv(reference / "data" / "amakihi.csv")
    survey = jds.read_survey(data, transect="point", truncation=truncation)
    fit = jds.fit(
        survey, jds.Model("hazard-rate", "OBs + MAS"), method="conventional", seed=truncation
    )
    assert fit.warnings == []

    seen, table = data[data["distance"] <= truncation], fit.summary()
    design = np.column_stack(
        [np.ones(len(seen)), seen["OBs"] == "TJS", seen["OBs"] == "TKP", seen["MAS"]]
    )
    rows, index = np.unique(design, axis=0, return_inverse=True)
    nodes, weights = np.polynomial.legendre.leggauss(100)
    distance, grid = seen["distance"].to_numpy(), truncation * (nodes + 1) / 2

    def loss(steps):
        *slopes, shape = table["estimate"] + table["sd"] * steps
        scale = np.exp(rows @ slopes)
        whole = key_function("hazard-rate", grid, scale[:, None], shape) @ (grid * weights)
        heights = distance * key_function("hazard-rate", distance, scale[index], shape)
        return -np.log(heights / (whole[index] * truncation / 2)).sum()

    assert fit.loglik == pytest.approx(
        -optimize.minimize(loss, np.full(5, -2.0), tol=1e-3).fun, abs=1e-4
    )
