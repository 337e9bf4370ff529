"""The report leads with findings, in the words of the columns that it is given."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.tables.shop import each_library, fit, network
from tests.tables.test_report import ODD, Parsed
from tests.tables.test_wide import planted_model, wide


@pytest.fixture(scope="module")
def named(table):
    towns = np.array(["Oulu", "Pori", "Salo"])[table.user % 3]
    return table.assign(town=towns, login="person-" + table.user.astype(str))


def words(report):
    return " ".join(str(report).split())


def test_the_top_tells_the_clearest_groups_by_their_traits(named, model):
    report = model.report(named, by=["town"])
    top = " ".join(Parsed(report).text.split()).split("The strongest patterns")[0]
    share = f"{(named.town == 'Oulu').mean():.0%}"
    assert f"town Oulu is a cluster of 20 values of user, in {share} of the rows" in top
    assert f"100% have town Oulu, against {share} of all rows" in top
    assert f"100% have town Oulu, against {share} of all rows" in words(report)


def test_the_closest_columns_lead_and_undivided_ones_share_a_line(table):
    rng = np.random.default_rng(0)
    table = table.assign(**{c: rng.integers(5, size=len(table)) for c in "xy"})
    counts = {"x": 1, "user": 3, "y": 1, "item": 3}
    report = fit(table, list(counts), n_clusters=counts).report(table)
    assert "user and item go together most" in words(report)
    assert "x and y: one cluster each" in words(report)
    assert report._html.count("<h2>Clusters of") == 2


def test_shared_columns_appear_once():
    table = network()
    table["receiver"] = table.receiver - table.receiver % 3 + table.sender % 3
    report = fit(table, None, shared_modes=list(table)).report(table)
    assert report._html.count("<h2>Clusters of") == 1
    assert "Rows that have both sender and receiver in it are" in words(report)
    assert "As sender" not in Parsed(report).text
    assert len(re.findall(r"(?m)^ +#\d", str(report))) == 3


def test_similar_clusters_stand_together_under_their_tree():
    # Kinds 0 and 2 are alike, as are 1 and 3; their sizes fall from 0 to 3.
    rates = np.kron([[4, 2], [2, 4]], [[9, 1], [1, 9]]) * np.outer(*[[8, 7, 6, 5]] * 2)
    a, b = np.indices((20, 20)).reshape(2, -1)
    table = pd.DataFrame({"a": a, "b": b, "n": rates[a % 4, b % 4]})
    page = fit(table, None, values="n", n_clusters=4, counts="raw").report(table)._html
    first, second = map(int, re.findall(r'"name"><bdi>a (\d+),', page)[:2])
    assert first % 2 == second % 2
    assert re.search(r'id="tree0" d="(.*?)"', page)[1].count("M") == 3


def test_no_unfitted_column_appears_unless_asked(named, model):
    def shown(**options):
        report = model.report(named, **options)
        found = (own in report._html + str(report) for own in ("Oulu", "person-"))
        return tuple(found)

    assert shown() == (False, False)
    assert shown(by=["town"]) == (True, False)
    assert shown(labels={"user": "login"}) == (False, True)


@each_library
def test_labels_stand_for_the_values(named, model, convert):
    report = model.report(convert(named), by=["town"], labels={"user": "login"})
    renamed = named.assign(user=named.login)
    first = model.members("user").user[0]
    assert f"person-{first}, person-" in Parsed(report).text
    rows = re.findall(r"<tr><td>(\d+)</td><td><bdi>(.*?)<", report._html)
    assert rows
    assert all(renamed.user[int(at)] == text for at, text in rows)


def test_a_value_without_a_label_stays_as_it_is(named, model):
    first, second = model.members("user").user[:2]
    named = named.assign(login=named.login.mask(named.user == first))
    report = model.report(named, labels={"user": "login"})
    assert f" {first}, person-{second} +18" in str(report)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("login", "must be a dict"),
        ({"town": "login"}, "not one of the model's columns"),
        ({"user": "name"}, "no column 'name'"),
        ({"when": "login"}, "binned"),
    ],
)
def test_labels_are_checked(named, model, labels, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.report(named, labels=labels)


@pytest.mark.parametrize("odd", ODD[:5])
def test_traits_and_labels_stay_text(named, model, odd):
    table = named.assign(town=named.town.replace("Oulu", odd[:25]), login=odd)
    table = table.rename(columns={"town": "<b>"})
    report = model.report(table, by=["<b>"], labels={"item": "login"})
    page = Parsed(report)
    assert f"have <b> {odd[:25]}" in page.text
    assert f"have <b> {odd[:25].strip()}" in words(report)
    assert odd in page.text
    assert not page.tags & {"script", "img"}


def test_the_text_fits_two_screens(named, model):
    many, long = wide(1000, 48), named.assign(login=named.login * 30)
    for report in (
        model.report(long, by="all", labels={"user": "login"}),
        fit(named, n_clusters=25).report(named, by="all"),
        planted_model(many).report(many),
    ):
        lines = str(report).splitlines()
        assert max(map(len, lines)) <= 100
        assert 20 < len(lines) <= 90


def test_the_text_has_the_clusters_of_the_summary(table, model):
    text = str(model.report(table))
    for own in model.summary().itertuples():
        name = re.escape(own.name if len(own.name) <= 40 else own.name[:20])
        assert re.search(rf"#{own.cluster} +{own.share:.0%}  {name}", text)


def test_numbers_with_gaps_are_shown_everywhere(named, model):
    numbers, gapped = np.array([4, 7, 9]), copy.deepcopy(model)
    gapped._state["numbers"] = [numbers] * 3
    assert_array_equal(gapped.transform(named), numbers[model.transform(named)])
    assert gapped.transform(named.assign(user=-1))[0, 0] == -1
    for ask in (
        lambda own: own.summary(),
        lambda own: own.members("user"),
        lambda own: own.members("user", named),
        lambda own: own.describe(named),
    ):
        assert_array_equal(ask(gapped).cluster, numbers[ask(model).cluster])
    # With one label for all values, only their numbers tell the clusters apart.
    report = gapped.report(named.assign(same="x"), labels={"user": "same"})
    for text in re.sub("<style>.*</style>|<.*?>", " ", report._html), str(report):
        assert set(re.findall(r"#(\d+)\b(?!”)", text)) == {"4", "7", "9"}
        assert "x #7" in text
    assert gapped.cut(2).summary().cluster.tolist() == [0, 1] * 3
