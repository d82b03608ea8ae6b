import matplotlib.pyplot as plt
import pandas as pd
import pytest
from matplotlib import dates

from ccpstats import breakpoints, ccp


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_changes_are_drawn_by_kind_at_their_dates(result):
    figure, ax = plt.subplots()
    assert result.plot(ax=ax) is figure
    marks = {line.get_label(): line for line in ax.lines if "change" in line.get_label()}
    for label, style, date in [("causal", "-", "1996-09"), ("non-causal", "--", "1993-05")]:
        line = marks[f"{label} change"]
        assert line.get_linestyle() == style
        assert line.get_xydata()[0, 0] == dates.date2num(pd.Timestamp(date))
    assert len(ax.patches) == 1


def test_accepted_cells_stand_out(result):
    cells = result.plot_pvalues().axes[0].collections[0].get_array().reshape(4, 3)
    assert (cells == (result.pvalues.iloc[:, :3] > 0.05).to_numpy()).all()


@pytest.mark.parametrize("method", ["partition", "loss", "seeded"])
def test_the_curve_is_lowest_at_the_date(story, method):
    res = ccp("y ~ x", story, method=method)
    curve = res.plot_loss().axes[0].lines[0].get_xydata()
    assert curve[curve[:, 1].argmin(), 0] == res.breakpoints[0]


@pytest.mark.parametrize("rows", [slice(None), slice(40)])
@pytest.mark.parametrize(
    "index",
    [
        range(120),
        [f"$row_{{{n}$" for n in range(120)],
        pd.date_range("2020", periods=120, tz="CET"),
    ],
)
def test_any_labels_and_names_render(story, index, rows):
    data = story.drop(columns="month").rename(columns={"y": "$a_{$", "x": "$b^^$"})
    data = data.set_axis(index).iloc[rows]
    res, structural = (call("`$a_{$` ~ .", data) for call in (ccp, breakpoints))
    res.plot_params().draw_without_rendering()
    for figure in (res.plot(), res.plot_pvalues(), res.plot_loss(), structural.plot()):
        figure.draw_without_rendering()
        assert figure.axes[0].get_title(loc="left")


def test_the_old_equation_is_carried_past_the_change_and_the_mover_gets_a_panel(nile, result):
    res = ccp("volume ~ 1", nile)
    (old,) = (line for line in res.plot().axes[0].lines if line.get_label() == "old equation")
    assert old.get_xdata()[0] == 28
    # The line is smoothed, and so differs a little from the table.
    assert old.get_ydata() == pytest.approx(res.effect()["expected"].to_numpy(), abs=0.1)
    assert old.get_ydata() == pytest.approx(nile.volume[:28].mean(), rel=0.001)
    assert [ax.get_ylabel() for ax in result.plot().axes] == [
        "y",
        "gap from the\nold equation",
        "z",
    ]


def test_seasons_are_taken_out(belts):
    res = ccp("np.log(rear) ~ 1", belts, time="month", keep="C(month_of_year)")
    drawn = pd.Series(res.plot().axes[0].lines[0].get_ydata())
    assert drawn.groupby(belts.month_of_year).mean().std() < 0.01
    assert [ax.get_title(loc="left") for ax in res.plot_params().axes] == ["Intercept"]


def test_coefficients_are_drawn_by_regime(result):
    for ax, (_, values) in zip(result.plot_params().axes, result.params.items(), strict=True):
        assert list(ax.lines[0].get_ydata()[::2]) == list(values)
    assert len(result.plot_params(plt.subplots()[1]).axes[0].get_legend().texts) == 3


@pytest.mark.parametrize("kind", [int, float])
def test_whole_years_get_whole_ticks(nile, kind):
    figure = ccp("volume ~ 1", nile[64:84].astype({"year": kind}), time="year").plot()
    ticks = figure.axes[0].get_xticks()
    assert len(ticks) > 2 and (ticks % 1 == 0).all()
