"""The examples in the README and docs run, and the reference names the public surface."""

import inspect
import re
import shutil
import tomllib
from pathlib import Path

import pytest

import jds

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})


def test_config_examples_are_accepted(no_compiling):
    from surveys import line_rows, line_survey

    (survey,), (select,) = (
        map(tomllib.loads, blocks(ROOT / "docs" / name, "toml"))
        for name in ("data.md", "models.md")
    )
    rows = line_rows().rename(columns={"depth": "year", "habitat": "state"})
    problem = jds.prepare(
        line_survey(rows, **survey["survey"]), jds.Model(density="year + state", **select)
    )
    assert "multiplier.cue_rate[South]" in problem.names
    assert "density.year" in problem.switches


def test_the_reference_names_every_public_name_and_setting():
    text = (ROOT / "docs" / "reference.md").read_text()
    names = {*jds.__all__, *dir(jds.Fit)}
    for function in (jds.read_survey, jds.Model, jds.fit):
        names |= set(inspect.signature(function).parameters)
    assert [name for name in names if name[0] != "_" and not re.search(rf"`{name}[`(]", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)\)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
