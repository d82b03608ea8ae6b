from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf

from ccpstats import CCPError, breakpoints, ccp, ccp_by, ccp_test, monitor, sctest

NAME = "<script>&$_"
FORMULA = f"`{NAME}` ~ 1"
CALLS = {
    "ccp": lambda data: ccp(FORMULA, data, time="year"),
    "ccp_test": lambda data: ccp_test(FORMULA, data, time="year", at=1899, until=1910),
    "breakpoints": lambda data: breakpoints(FORMULA, data, time="year"),
    "sctest": lambda data: sctest(FORMULA, data, time="year"),
    "ccp_by": lambda data: ccp_by(FORMULA, data.assign(group="<img src=x>"), "group", time="year"),
    "monitor": lambda data: monitor(FORMULA, data[:25], time="year").update(data[25:]),
}


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("name", CALLS)
def test_each_result_has_a_report_that_stands_alone_and_keeps_text_as_text(name, nile, tmp_path):
    figures = plt.get_fignums()
    CALLS[name](nile.rename(columns={"volume": NAME})).report(tmp_path / "report.html")
    page = Parsed(tmp_path / "report.html")
    assert "table" in page.tags and not page.tags & {"script", "link", "iframe"}
    assert page.links and all(link.startswith("data:image/png;base64,") for link in page.links)
    assert f"{name}({FORMULA!r}" in page.text and "time='year'" in page.text
    assert "url(" not in page.text and plt.get_fignums() == figures


def test_a_report_without_a_change_says_so(nile, tmp_path):
    ccp("volume ~ 1", nile[30:], time="year").report(tmp_path / "calm.html")
    assert "No change in the mechanism" in Parsed(tmp_path / "calm.html").text


def test_a_report_that_cannot_be_written_names_its_path(result, tmp_path):
    with pytest.raises((CCPError, OSError), match="nowhere"):
        result.report(tmp_path / "nowhere" / "report.html")


@pytest.mark.parametrize("call", [ccp, breakpoints])
def test_the_regimes_stand_side_by_side_with_the_errors_of_statsmodels(call, story):
    data = story.rename(columns={"x": "a_%"})
    res = call("y ~ `a_%`", data, time="month", **({"adjust": False} if call is ccp else {}))
    summary = res.summary(params=True)
    lines = str(summary).splitlines()
    slopes = max(k for k, line in enumerate(lines) if line.split()[:1] == ["a_%"])
    fits = [smf.ols("y ~ x", rows).fit() for rows in (story[:80], story[80:])]
    assert np.array(lines[slopes].split()[1:], float) == pytest.approx(
        [fit.params["x"] for fit in fits], rel=1e-3
    )
    assert [float(cell.strip("()")) for cell in lines[slopes + 1].split()] == pytest.approx(
        [fit.bse["x"] for fit in fits], rel=1e-3
    )
    error = lines[slopes + 1].split()[0]
    assert error in summary.as_html() and error not in str(res.summary())
    assert error in summary.as_latex() and r"a\_\%" in summary.as_latex()
