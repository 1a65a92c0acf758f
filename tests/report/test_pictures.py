from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from companion.report.picture import Label, draw_direction, place_labels


def test_labels_of_crowded_nodes_do_not_collide():
    axes = Figure(layout="constrained").subplots()
    places = np.random.default_rng(1).normal(0, 1, (60, 2))
    axes.plot(*places.T, ".")
    place_labels(axes, [Label(f"sensor-{number}", *place) for number, place in enumerate(places)])
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) > 30
    assert not any(first.fully_overlaps(second) for first, second in combinations(boxes, 2))


def test_arrows_point_along_the_path():
    axes = Figure().subplots()
    draw_direction(axes, np.array([[0, 0], [0, 0], [100, 0], [100, -100]], dtype=float))
    directions = [tuple(np.sign(np.subtract(arrow.xy, arrow.xyann))) for arrow in axes.texts]
    assert directions == [(1, 0)] * 7 + [(0, -1)] * 7
