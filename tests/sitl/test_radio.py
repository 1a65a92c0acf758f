"""The simulated radio's truth, judged by the bytes that reach the store."""

import statistics
from itertools import groupby

import numpy as np
import pytest

from companion.errors import InputError
from sitl.propagation import Faults, Propagation
from sitl.trace import read_trace
from tests.collect.rig import RATE, Rig, make_node


def stored_by(rig, time_s):
    return max((report.bytes_stored for t, report in rig.reports if t <= time_s), default=0)


def trace_of(folder, text):
    (folder / "trace.csv").write_text(text)
    return read_trace(folder / "trace.csv")


def test_a_pass_stores_the_integral_of_the_rate_along_it(tmp_path):
    points = [(20, 20_000), (30, 12_000), (50, 0)]
    node = make_node(tmp_path, size=500_000, north_m=110, rate=20_000, rate_by_distance=points)
    rig = Rig(tmp_path, [node])
    rig.run(45, speed_mps=5)

    along_m = np.linspace(-50, 50, 10_001)
    integral = np.interp(np.hypot(along_m, 10), *zip(*points, strict=True)).sum() * 0.01 / 5
    assert 0.96 * integral < rig.held_bytes() <= integral


@pytest.mark.parametrize("share", [0.7, 1.3])
def test_the_true_range_differs_from_the_claim(tmp_path, share):
    rig = Rig(tmp_path, [make_node(tmp_path, size=500_000, north_m=130)], range_share=share)
    rig.run(25, speed_mps=10)
    chord_m = 2 * ((50 * share) ** 2 - 10**2) ** 0.5
    assert rig.held_bytes() == pytest.approx(RATE * chord_m / 10, rel=0.07)
    assert rig.latest["n1"].site.radius_m == 50


def test_a_node_is_not_heard_until_it_has_associated(tmp_path):
    rig = Rig(tmp_path, [make_node(tmp_path)], associate_s=3)
    rig.finish()
    assert 3 <= rig.reports[0][0] <= 3.3


@pytest.mark.parametrize(("fade_s", "lost_s"), [(2, 2), (3, 3.3), (6, 7.5)])
def test_a_fade_silences_a_node_and_a_long_one_costs_its_connection(tmp_path, fade_s, lost_s):
    rows = [f"{second},{0 if 4 <= second < 4 + fade_s else RATE}" for second in range(40)]
    trace = trace_of(tmp_path, "\n".join(["time_s,rate_bytes_per_s", *rows]))
    rig = Rig(tmp_path, [make_node(tmp_path)], trace=trace, associate_s=1.5)
    rig.finish()
    assert not [t for t, _, _ in rig.up if 4.15 < t < 4 + fade_s]
    assert 0 <= rig.nodes[0].acknowledged_s - (1.5 + 10 + lost_s) < 0.9
    assert not rig.receiver.counters["duplicate_chunks"]


def test_fades_are_seeded_and_as_frequent_and_long_as_asked(tmp_path):
    node = make_node(tmp_path, size=0)

    def fades_s(seed):
        path = Propagation(node, Faults(fade_every_s=20, fade_s=2), seed)
        states = [path.update(tick / 10, 0) or path.open for tick in range(60_000)]
        return [len(list(run)) / 10 for is_open, run in groupby(states) if not is_open]

    lengths_s = fades_s(1)
    assert lengths_s == fades_s(1) != fades_s(2)
    assert statistics.median(lengths_s) == pytest.approx(2, rel=0.2)
    assert (6000 - sum(lengths_s)) / len(lengths_s) == pytest.approx(20, rel=0.2)


def test_a_trace_is_replayed_over_time_and_starts_again(tmp_path):
    trace = trace_of(tmp_path, "Walk 3\nTime (s);Mbit/s\n100;0,08\n105;0,016\n\n110;\n")
    rig = Rig(tmp_path, [make_node(tmp_path, size=500_000)], trace=trace)
    rig.run(16)
    gains = [stored_by(rig, start_s + 5) - stored_by(rig, start_s) for start_s in (0.2, 5.2, 10.2)]
    assert gains == pytest.approx([50_000, 10_000, 50_000], abs=4000)


def test_a_trace_with_distances_gives_a_curve_and_keeps_its_fades(tmp_path):
    samples = [(10, 900), (10, 0), (10, 300), (60, 100), (60, 100), (120, 0)]
    rows = [f"{second},{at_m},{8 * rate}" for second, (at_m, rate) in enumerate(samples)]
    trace = trace_of(tmp_path, "\n".join(["time,distance,bits_per_second", *rows]))
    assert trace.curve == [(10, 400), (60, 100), (120, 0)]
    assert [trace.share_at(second + 0.5) for second in range(6)] == [2.25, 0, 0.75, 1, 1, 2.25]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time_s,speed\n0,1\n1,2\n", "exactly one of rate_bytes_per_s"),
        ("rate_bytes_per_s\n1\n2\n", "time_s or distance_m"),
        ("time_s,rate_bytes_per_s\n0,5\n0,6\n", "line 3: the time does not rise"),
        ("time_s,rate_bytes_per_s\n0,5\n1,-6\n", "line 3: rate_bytes_per_s is '-6'"),
        ("time_s,rate_bytes_per_s\n0,0\n1,0\n", "a rate above 0"),
        ("distance_m,rate_bytes_per_s\n,5\n1,6\n", "line 2: distance_m"),
    ],
)
def test_a_trace_that_cannot_be_replayed_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        trace_of(tmp_path, text)
