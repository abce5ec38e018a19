"""The code in the docs runs, and their links lead somewhere."""

import re
import tomllib

import pytest

from askrel.study.description import Description
from helpers import R_MINUS_S_PF, ROOT, study_file
from wire import Server

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "protocol/README.md"]


def blocks(language):
    return [
        pytest.param(code, id=f"{page.parent.name}-{page.stem}")
        for page in PAGES
        for code in re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("code", blocks("python"))
def test_python_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    if "ENDPOINT" in code:
        with Server(study_file(tmp_path, "")) as server:
            exec(code, names := {"ENDPOINT": server.endpoint})
        assert names["pf"] == pytest.approx(R_MINUS_S_PF, rel=0.1)
    else:
        exec(code, names)
        assert names["result"].converged


@pytest.mark.parametrize("code", blocks("toml"))
def test_a_study_file_is_valid(code):
    tables = tomllib.loads(code)
    tables.pop("solver", None)
    assert Description.from_tables(tables).inputs.names == tuple(tables["inputs"])


@pytest.mark.parametrize(
    "page",
    [*PAGES, *sorted(ROOT.glob("adapters/*/README.md"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        text = (page.parent / (path or page.name)).read_text("utf-8", "replace")
        headings = [
            h.lower().replace(" ", "-") for h in re.findall(r"^#+ (.*)", text, re.MULTILINE)
        ]
        assert not anchor or anchor in headings
