"""The Python in the README and the manual runs, and their links lead somewhere."""

import inspect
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
    """Run a page's code. A comment after `print` is its output, up to a semicolon."""
    code = "\n".join(BLOCK.findall(page.read_text(encoding="utf-8")))

    def checked_print(*values):
        line = code.splitlines()[inspect.currentframe().f_back.f_lineno - 1]
        claim, text = (
            line.partition("  # ")[2].split(";")[0],
            " ".join(map(str, values)),
        )
        if claim.startswith("near "):
            assert float(text) == pytest.approx(float(claim[5:]), abs=0.07), line
        elif claim:
            assert re.fullmatch(re.escape(claim).replace(r"\.\.\.", ".*"), text), line

    exec(compile(code, page, "exec"), {"__name__": "docs", "print": checked_print})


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
