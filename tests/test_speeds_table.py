"""speeds.csv is what make_speeds.py makes."""

import make_speeds
import pytest
from reference import REFERENCE

POINTS = list(make_speeds.points())


def test_the_rows_and_their_linear_speeds():
    for row, (name, parameters, front) in zip(REFERENCE, POINTS, strict=True):
        assert (row.model, row.parameters) == (name, parameters)
        assert make_speeds.linear_speed(front) == pytest.approx(row.linear_speed, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("index", range(4, len(REFERENCE), 7), ids=lambda i: str(REFERENCE[i]))
def test_a_speed(index):
    row, (_, _, front) = REFERENCE[index], POINTS[index]
    assert make_speeds.speed(front) == pytest.approx(row.speed, abs=row.uncertainty)
