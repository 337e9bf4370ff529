"""The Python in the README and the manual runs, and their links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

from tests.estimators.catalogue import each_estimator

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [page for page in MANUAL if BLOCK.search(page.read_text(encoding="utf-8"))]


def run(page):
    code = "\n".join(BLOCK.findall(page.read_text(encoding="utf-8")))
    variables = {"__name__": "docs"}
    exec(compile(code, page, "exec"), variables)
    return variables


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
# The pages leave random_state out, as readers will, and may show a warning on purpose.
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_code_blocks_run_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)
    assert not list(tmp_path.iterdir()), "An example left files behind."


def test_the_readmes_first_command_prints_and_writes_the_report(
    tmp_path, monkeypatch, capsys
):
    readme = MANUAL[0].read_text(encoding="utf-8")
    script = ROOT / re.search(r"bin/python (\S+)", readme)[1]
    excerpt = re.search(r"(?ms)^```py\n(.*?)^```", readme)[1]
    assert excerpt in script.read_text(encoding="utf-8")

    monkeypatch.chdir(tmp_path)
    runpy.run_path(script)
    *lines, last = capsys.readouterr().out.splitlines()
    text = "\n".join(lines)
    assert "airline JetBlue Airways" in text
    assert "hours of the week in" in text
    assert "UTC" not in text
    assert max(map(len, lines)) <= 100
    [report] = tmp_path.iterdir()
    assert last.endswith(str(report.resolve()))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_documented_search_picks_a_good_constant():
    page = run(ROOT / "docs/guide/trimming.md")
    found = page["search"].predict(page["X"])
    assert page["misclassification_rate"](page["labels"][0], found) < 0.03


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)", target.read_text(encoding="utf-8"))
            slugs = [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
            assert anchor in map(str.lower, slugs)


@each_estimator
def test_every_estimator_cites_its_sources(kind):
    assert re.search(r"References\n *-{10}\n *\.\. \[1\] \w", kind.__doc__)
