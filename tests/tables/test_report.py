"""The report says what the model found, and a browser shows it as it is meant."""

import json
import os
import re
import shutil
import subprocess
from html import unescape
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from tests.tables.shop import fit, network, shop

ODD = [
    "<script>document.title='ran'</script>",
    '"><img src=//x.invalid/x onerror=alert(1)>',
    "</style></svg></table> &amp; 'q'",
    r"$a_1$ costs \$5",
    "東京 مرحبا Ελλάδα 🙂",
    "long" * 5000,
]


class Parsed(HTMLParser):
    def __init__(self, report):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(re.sub("<style>.*?</style>", "", report._html, count=1, flags=re.S))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def odd_report():
    table = shop(9000)
    table["item"] = [ODD[int(item[5:]) % 6] for item in table.item]
    table = table.rename(columns={"user": ODD[1], "paid": ODD[0]})
    return fit(table, [ODD[1], "item", "when"], values=ODD[0]).report(table)


def test_the_page_agrees_with_the_model(table, model):
    page = Parsed(model.report(table))
    assert "user: 60 values in 3 clusters" in page.text
    for name in model.summary().name:
        assert name in page.text
    assert page.text.count("1×: chance") == 3
    assert "svg" in page.tags


def rated(n_more=0):
    """Users of three kinds have their own range of ratings; more columns follow."""
    rng = np.random.default_rng(0)
    user = rng.integers(60, size=4000)
    table = pd.DataFrame(
        {"user": user, "rating": 3 * (user % 3) + rng.integers(3, size=4000)}
    )
    for place in range(n_more):
        kind = np.where(rng.random(4000) < 0.5, user % 3, rng.integers(3, size=4000))
        table[f"answer{place}"] = 3 * rng.integers(2, size=4000) + kind
    return table


def test_the_page_opens_with_the_blocks_under_names_that_stand_alone():
    table = rated()
    model = fit(table, None)
    page = model.report(table)._html
    assert page.index("<figure>") < page.index("go together") < page.index("<details")
    picture = page[page.index("<figure>") : page.index("</figure>")]
    assert len(re.findall(r"<bdi>rating [036]–[258]<", picture)) == 3
    assert len(re.findall(r"“rating [036]–[258]” group", picture)) == 3
    shares = (table.user % 3).value_counts(normalize=True)
    lifts = list(map(float, re.findall(r">([\d.]+)×</i>", picture)))
    assert sorted(lifts) == pytest.approx(sorted(1 / shares), abs=0.06)


def test_the_patterns_of_many_columns_are_pairs_with_many_rows():
    table = rated(5)
    page = fit(table, None).report(table)._html
    patterns = page[page.index('<table class="patterns">') :].split("</table>")[0]
    assert "<th>cluster</th><th>with</th>" in patterns
    assert (
        min(int(n.replace(",", "")) for n in re.findall(r"<td>([\d,]+) ", patterns))
        > 500
    )


def test_a_cluster_is_not_credited_with_the_lift_among_its_partners():
    table = rated().assign(method=lambda rows: np.where(rows.index % 50, "GET", "POST"))
    summary = fit(table, None, n_clusters={"method": 2}).summary()
    assert summary.query("name == 'GET'")["goes_with"].tolist() == [""]


def test_a_map_has_the_lifts_in_the_order_of_the_tree():
    # Kinds 0 and 2 are alike, as are 1 and 3; their sizes fall from 0 to 3.
    rates = np.kron([[4, 2], [2, 4]], [[9, 1], [1, 9]]) * np.outer(*[[8, 7, 6, 5]] * 2)
    a, b = np.indices((20, 20)).reshape(2, -1)
    table = pd.DataFrame({"a": a, "b": b, "n": rates[a % 4, b % 4]})
    model = fit(table, None, values="n", n_clusters=4, counts="raw")
    rows = re.findall(
        r'<tr><th title="(\d+),.*?</th>(.*?)</tr>', model.report(table)._html
    )
    kinds = [int(member) % 4 for member, _ in rows]
    assert kinds[0] % 2 == kinds[1] % 2
    found = [
        list(map(float, re.findall(r'title="([\d.]+)×', cells))) for _, cells in rows
    ]
    lifts = rates * rates.sum() / np.outer(rates.sum(1), rates.sum(0))
    np.testing.assert_allclose(np.sort(found), np.sort(lifts[kinds]), rtol=0.06)


def test_activity_is_drawn_in_time_order_with_its_gaps():
    days = pd.to_datetime(
        ["2024-01-05"] * 30 + ["2024-01-01"] * 10 + ["2024-01-02"] * 20
    )
    table = pd.DataFrame({"who": np.arange(60) % 2, "day": days})
    page = Parsed(fit(table, None).report(table))
    assert ("d", "M0 30V20h1V10h1V30h2V0h1V30z") in page.attributes
    assert "2024-01-012024-01-05" in page.text


def test_unusual_rows_come_with_their_reason(table):
    is_typical = (table.user - table.item.str[5:].astype(int)) % 3 == 0
    table = table[is_typical].reset_index(drop=True)
    model, later = fit(table), table.copy()
    later.loc[123, ["user", "item", "when"]] = (
        3,
        "item 1",
        pd.Timestamp("2024-05-06 09:10"),
    )
    names = model.summary().name
    unusual = Parsed(model.report(later)).text.split("The most unusual rows")[-1]
    reason = f"user {names[0]} with item {names[4]} never occurs"
    assert unusual.index(reason) < unusual.index("1233item 12024-05-06 09:10") < 400


@pytest.mark.parametrize("n_clusters", ["auto", 3])
def test_noise_is_called_noise(n_clusters):
    table = pd.DataFrame(np.random.default_rng(0).integers(30, size=(3000, 3)))
    text = Parsed(fit(table, None, n_clusters=n_clusters).report(table)).text
    assert "No groups were found" in text
    assert "sorted into their" not in text


def test_the_page_claims_no_more_than_the_model_knows(table, model):
    def page(model, rows=table):
        return Parsed(model.report(rows)).text

    assert "None were looked for" in page(fit(table, n_clusters=1))
    assert "No groups were found among" not in page(fit(table, n_clusters={"item": 1}))
    assert "do not follow" in page(model, table.assign(user=(table.user + 1) % 60))
    assert "can tell nothing" in page(model, table.assign(user=-1, item="?"))
    numbered = table.assign(id=table.index)
    with pytest.warns(UserWarning, match="nearly every row"):
        assert "Take care: id" in page(fit(numbered, ["id", "user"]), numbered)
    things = page(fit(numbered[:300], ["id", "user", "item"]), numbered[:300])
    assert "groups of rows" in things
    assert "Take care" not in things


def test_a_directed_network_shows_both_roles():
    table = network()
    text = Parsed(fit(table, None, shared_modes=list(table)).report(table)).text
    assert "sender and receiver: 45 values in 3 clusters" in text
    assert text.count("As sender:") == text.count("As receiver:") == 3


def test_rows_that_are_all_new_or_none(table, model):
    text = Parsed(model.report(table.assign(user=-1))).text
    assert "100% of these rows have a value that is new" in text
    assert "No row has a combination" in Parsed(model.report(table[:0])).text


def test_a_thousand_clusters_stay_under_two_megabytes():
    rng = np.random.default_rng(0)
    kind = rng.integers(1000, size=100_000)
    names = np.array([f"{n}{'&' * 200}{n}" for n in range(10_000)], dtype=object)
    table = pd.DataFrame(
        {c: names[10 * kind + rng.integers(10, size=len(kind))] for c in "ab"}
    )
    minutes = pd.to_timedelta(rng.integers(9**6, size=len(kind)), "m")
    table["when"] = pd.Timestamp("2024") + minutes
    model = fit(table, None, shared_modes=["a", "b"], bins={"when": "1d"})
    report, count = model.report(table), model.n_clusters_["a"]
    assert count > 990
    assert len(report._html.encode()) < 2_000_000
    assert f"Left out: {count - 90} smaller clusters" in Parsed(report).text


def test_text_stays_text_and_nothing_is_loaded(odd_report, tmp_path):
    page = Parsed(odd_report)
    assert all(value in page.text for value in ODD[:5])
    assert not page.tags & {"script", "img", "link", "iframe"}
    assert all(v.startswith("#") for n, v in page.attributes if n in ("href", "src"))
    assert not re.search(r"url\(|@import", odd_report._html)
    odd_report.write_html(tmp_path / "page.html")
    written = (tmp_path / "page.html").read_text("utf-8")
    shown = unescape(
        re.fullmatch(
            r'<iframe .* srcdoc="([^"]*)"></iframe>', odd_report._repr_html_()
        )[1]
    )
    assert shown.replace('<base href="about:srcdoc">', "") == written


def test_unprintable_text_is_spelled_out(tmp_path):
    values = np.array(["a\0b", "\ud800", "", "\u202eabc"] * 20, dtype=object)
    table = np.column_stack([values, np.arange(80) % 2])
    report = fit(table, None, n_clusters=[None, 1]).report(table)
    report.write_html(tmp_path / "page.html")
    assert all(
        own in Parsed(report).text for own in (r"a\x00b", r"\ud800", '""', r"\u202e")
    )


MEASURE = """<script>onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    title: page.title,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    loaded: page.defaultView.performance.getEntriesByType("resource").length,
    text: page.body.innerText,
    drawn: page.querySelector("path").getBoundingClientRect().height,
    colours: new Set([...page.querySelectorAll(".map td")].map(
      cell => getComputedStyle(cell).backgroundColor)).size,
  })))</script>"""


def test_in_a_browser_as_a_file_and_in_a_notebook(odd_report, tmp_path):
    names = "chromium", "chromium-browser", "google-chrome"
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        pytest.skip(f"No browser to open the report in: none of {names} is on PATH.")
    odd_report.write_html(tmp_path / "report.html")
    frames = [f'<iframe src="report.html" width="{w}"></iframe>' for w in (1280, 360)]
    outer = tmp_path / "outer.html"
    parts = ['<meta charset="utf-8">', MEASURE, *frames, odd_report._repr_html_()]
    outer.write_text("".join(parts), "utf-8")
    command = [
        *(browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"),
        # The outer page measures the report, which is another file.
        *("--allow-file-access-from-files", "--dump-dom", outer.as_uri()),
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    dom = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout
    views = json.loads(unescape(re.search("<body>(.*)</body>", dom.decode(), re.S)[1]))
    assert len(views) == 3
    for view in views:
        assert view["title"].startswith("Clusters of")
        assert (view["overflow"], view["loaded"]) == (0, 0)
        assert all(value in view["text"] for value in ODD[:5])
        assert view["drawn"] > 20
        assert view["colours"] > 2
