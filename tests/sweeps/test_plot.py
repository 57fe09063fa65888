import io

import numpy as np
import pytest

import jaxwave as jw
from jaxwave.plot.sweep import plot_sweep

pytestmark = pytest.mark.usefixtures("small_chunks")


def drawn(dataset):
    figure = plot_sweep(dataset)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def with_regime(dataset, pushed):
    return dataset.assign(regime=pushed.copy(data=np.where(pushed, "pushed", "pulled")))


def test_one_axis_gives_a_sorted_line_with_failures_marked(model):
    figure = drawn(jw.sweep(model, {"a": [4, -1, 1, 9]}, "linear"))
    speed, failed = figure.axes[0].lines
    np.testing.assert_allclose(speed.get_xydata(), [[-1, np.nan], [1, 2], [4, 4], [9, 6]])
    assert failed.get_xdata().tolist() == [-1]
    assert legend(figure) == ["linear (lower bound)", "failed"]


def test_a_line_shades_where_the_front_is_pushed(model):
    found = jw.sweep(model, {"a": [1, 2, 3, 4]}, "linear")
    (span,) = drawn(with_regime(found, found.a > 2)).axes[0].patches
    assert (span.get_x(), span.get_width()) == (2.5, 2)


def test_two_axes_give_a_map_with_the_boundary(model):
    found = jw.sweep(model, {"a": np.geomspace(1, 1000, 4), "b": [1, 2, 3, 4]}, "linear")
    panel = drawn(with_regime(found, (found.b > 2).broadcast_like(found.linear))).axes[0]
    _, speeds, boundary = panel.collections
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "linear")
    np.testing.assert_allclose(speeds.get_array(), found.linear.T)
    np.testing.assert_allclose(boundary.get_paths()[0].vertices[:, 1], 2.5)
    assert {text.get_text() for text in panel.texts} == {"pulled", "pushed"}


def test_an_empty_map_is_all_pending(model):
    found = jw.sweep(model, {"a": [1, 2], "b": [1, 1]}, "linear")
    found["linear_status"][...] = "pending"
    assert legend(drawn(found)) == ["pending"]


def test_a_third_axis_is_held_and_named():
    model = jw.Model.from_expressions("a*c", "b*u*(1-u)", name="$a_$")
    found = jw.sweep(model, {"a": [1, 2], "b": [1, 2], "c": [5, 6, 7]}, "linear")
    assert "c = 6" in drawn(found).get_suptitle()
    assert "c = 7" in drawn(found.sel(a=1, b=1, c=7)).get_suptitle()


def test_a_table_is_drawn_by_its_labels(model):
    points = {"a": [1, 2, 3], "b": [3, 1, 2], "site": ["x", "$y^$", "z"]}
    panel = drawn(jw.sweep(model, methods="linear", points=points)).axes[0]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["x", r"\$y^\$", "z"]
