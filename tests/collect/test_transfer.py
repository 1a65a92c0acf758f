import random
import statistics
from itertools import pairwise

import pytest

from companion.collect import wire
from companion.collect.receiver import LEASE_S
from tests.collect.rig import RATE, Rig, first_waiting, make_node


def goodput(rig, size, rate=RATE):
    rig.finish()
    last_byte_s = next(t for t, report in rig.reports if report.bytes_stored == size)
    return size / (last_byte_s - rig.grants[0][0]) / rate


@pytest.mark.parametrize("rate", [500, 5000, 200_000])
def test_without_loss_the_air_is_98_percent_used(tmp_path, rate):
    rig = Rig(tmp_path, [make_node(tmp_path, size=20 * rate, rate=rate)])
    assert 0.98 <= goodput(rig, 20 * rate, rate) <= 1
    assert not rig.receiver.counters["duplicate_chunks"]


@pytest.mark.parametrize("delay_s", [0, 0.1])
def test_with_a_fifth_lost_each_way_goodput_is_near_80_percent(tmp_path, delay_s):
    shares = []
    for seed in range(12):
        folder = tmp_path / str(seed)
        rig = Rig(folder, [make_node(folder, size=100_000)], seed, loss=0.2, delay_s=delay_s)
        shares.append(goodput(rig, 100_000))
    assert 0.76 < statistics.harmonic_mean(shares) < 0.82


def test_a_node_slower_than_it_claims_still_fills_its_air(tmp_path):
    rig = Rig(tmp_path, [make_node(tmp_path, true_rate_bytes_per_s=RATE / 2)])
    assert 0.49 <= goodput(rig, 50_000) <= 0.5


@pytest.mark.parametrize("seed", range(6))
def test_lost_doubled_and_reordered_chunks_are_stored_once(tmp_path, seed):
    nodes = [make_node(tmp_path, name, 30_000) for name in ("a", "b")]
    rig = Rig(tmp_path, nodes, seed, loss=0.3, duplicate=0.3, reorder=0.5, delay_s=0.1)
    rig.finish()
    assert rig.held_bytes() == 60_000
    for node in nodes:
        mine = [report for _, report in rig.reports if report.id == node.id]
        assert {report.bytes_waiting + report.bytes_stored for report in mine} == {30_000}
        assert mine[-1].bytes_waiting == 0


def test_a_hand_over_wastes_little_air(tmp_path):
    nodes = [make_node(tmp_path, name, 50_000) for name in ("a", "b")]
    rig = Rig(tmp_path, nodes)

    def turn(latest):
        name = "ab"[int(rig.time_s / 0.9) % 2]
        return name if name in latest and latest[name].bytes_waiting else first_waiting(latest)

    rig.choose = turn

    rig.finish()
    wasted_s = max(node.acknowledged_s for node in nodes) - rig.grants[0][0] - 20
    assert len(rig.grants) > 20
    assert wasted_s / len(rig.grants) < 0.05


def test_no_chunk_is_sent_without_a_grant_and_a_lease_runs_out(tmp_path):
    node = make_node(tmp_path)
    rig = Rig(tmp_path, [node])
    rig.choose = lambda _: node.id if rig.time_s > 3 else None
    rig.run(5)
    rig.air.from_aircraft = lambda *_: None
    rig.run(10)
    times = [t for t, _ in rig.bodies(rig.up, node, wire.Chunk)]
    assert times[0] > 3
    assert 5 < times[-1] <= 5 + LEASE_S + 0.3


def test_a_node_is_heard_at_once_and_sends_only_inside_its_data_radius(tmp_path):
    node = make_node(tmp_path, size=500_000, north_m=300)
    rig = Rig(tmp_path, [node])
    rig.run(14, speed_mps=14)
    assert not rig.up
    rig.run(30, speed_mps=14)
    assert 0 <= rig.reports[0][0] - (300 - 99.5) / 14 <= 0.11
    places_m = [14 * t for t, _ in rig.bodies(rig.up, node, wire.Chunk)]
    assert 251 < places_m[0] < 258
    assert 344 < places_m[-1] < 349


def test_reports_come_four_times_a_second_in_a_transfer(tmp_path):
    rig = Rig(tmp_path, [make_node(tmp_path, true_rate_bytes_per_s=RATE / 2)])
    rig.finish()
    times = [t for t, _ in rig.reports if t >= rig.grants[0][0]]
    assert max(after - before for before, after in pairwise(times)) <= 0.25


def test_a_finished_node_goes_nearly_quiet(tmp_path):
    rig = Rig(tmp_path, [make_node(tmp_path, size=1000)])
    rig.finish()
    rig.run(1)
    rig.up.clear()
    rig.down.clear()
    rig.run(30)
    assert len(rig.up) <= 6
    assert [topic for _, topic, _ in rig.down] == [wire.HELLO_TOPIC] * 60


def test_a_vanished_node_falls_silent_and_resumes(tmp_path):
    node = make_node(tmp_path)
    rig = Rig(tmp_path, [node])
    rig.run(4)
    node.vanished = True
    rig.run(10)
    assert rig.reports[-1][0] <= 5
    node.vanished = False
    rig.finish()
    assert node.acknowledged_s < 21.5


@pytest.mark.parametrize("who", [["aircraft"], ["nodes"], ["aircraft", "nodes"]])
def test_a_restart_resumes_where_the_store_stands(tmp_path, who):
    rig = Rig(tmp_path, [make_node(tmp_path)])
    rig.run(4)
    for side in who:
        getattr(rig, f"restart_{side}")()
    rig.finish()
    assert rig.held_bytes() == 50_000
    assert rig.receiver.counters["duplicate_chunks"] <= 1
    assert rig.time_s < 11.5
    assert rig.latest["n1"].bytes_waiting == 0


def test_another_aircraft_gets_the_whole_of_an_unfinished_file(tmp_path):
    node = make_node(tmp_path)
    first = Rig(tmp_path / "first", [node])
    first.run(3)
    second = Rig(tmp_path / "second", [node])
    second.air, first.air._publish = first.air, second._from_node
    second.finish()
    assert second.held_bytes() == 50_000


def test_a_node_that_forgot_its_acknowledgements_sends_nothing_again(tmp_path):
    node = make_node(tmp_path)
    rig = Rig(tmp_path, [node])
    rig.finish()
    (node.folder / ".acknowledged").unlink()
    rig.up.clear()
    rig.restart_nodes()
    rig.choose = lambda _: None
    rig.run(3)
    assert rig.latest["n1"].bytes_waiting == 0
    assert not rig.bodies(rig.up, node, wire.Chunk)


def test_the_flight_clock_may_restart_or_leap(tmp_path):
    rig = Rig(tmp_path, [make_node(tmp_path)])
    for time_s in (5000.0, 0.0, 9e6):
        rig.run(2)
        rig.time_s = time_s
    rig.finish(6)


def test_the_broadcast_time_waits_for_a_slow_write(tmp_path):
    rig = Rig(tmp_path, [make_node(tmp_path)])
    rig.run(2)
    batch = rig.receiver.take_batch()
    rig.receiver.tick(5.0, None)
    rig.settle()
    assert rig.air.aircraft_time_s == 2
    rig.receiver.stored(batch, rig.store.apply(batch))
    rig.settle()
    assert rig.air.aircraft_time_s == 5


def test_empty_and_many_small_files_arrive(tmp_path):
    node = make_node(tmp_path, size=0, rate=50_000)
    (node.folder / "deep" / "er").mkdir(parents=True)
    generator = random.Random(1)
    for number in range(600):
        (node.folder / "deep" / "er" / f"{number}é").write_bytes(generator.randbytes(number % 7 * 30))
    rig = Rig(tmp_path, [node], loss=0.1)
    rig.finish(10)
    assert len(rig.store.files()) == 600
    assert rig.latest["n1"].bytes_waiting == 0


def test_a_lone_empty_file_is_waited_for(tmp_path):
    node = make_node(tmp_path, size=0)
    (node.folder / "flag").touch()
    rig = Rig(tmp_path, [node])
    rig.finish(2)
    assert [(file.name, file.size) for file in rig.store.files()] == [("flag", 0)]


@pytest.mark.parametrize("new_size", [100, 30_000, 40_000])
def test_a_file_that_changes_in_transfer_arrives_as_it_now_is(tmp_path, new_size):
    node = make_node(tmp_path)
    rig = Rig(tmp_path, [node])
    rig.run(2)
    content = random.Random(2).randbytes(new_size)
    (node.folder / "samples-1.bin").write_bytes(content)
    rig.finish()
    whole = [file for file in rig.store.files() if file.complete and file.name == "samples-1.bin"]
    assert [rig.store.content(file) for file in whole] == [content]


def test_a_reused_name_keeps_both_contents(tmp_path):
    node = make_node(tmp_path, size=0)
    rig = Rig(tmp_path, [node])
    for content in (b"monday", b"friday"):
        (node.folder / "log").write_bytes(content)
        rig.restart_nodes()
        rig.run(2)
    assert [rig.store.content(file) for file in rig.store.files()] == [b"monday", b"friday"]


def test_a_failing_store_acknowledges_nothing_and_recovers(tmp_path):
    node = make_node(tmp_path)
    rig = Rig(tmp_path, [node])
    rig.run(3)
    rig.disk_full, held = True, rig.held_bytes()
    rig.run(20)
    last = rig.bodies(rig.down, node, wire.Ack)[-1][1]
    assert (last.credit, last.lease_ms, last.store_failing) == (held, 0, True)
    assert rig.latest["n1"].bytes_waiting == 50_000 - held
    assert rig.bodies(rig.up, node, wire.Chunk)[-1][0] < 4
    rig.disk_full = False
    rig.finish(10)
    assert rig.held_bytes() == 50_000


@pytest.mark.parametrize(
    "node_id", ["<b>x</b>", "a/+/#", "../..", "'; DROP TABLE files;--", "$SYS", "井 \n%41"]
)
def test_any_text_works_as_an_id(tmp_path, node_id):
    rig = Rig(tmp_path, [make_node(tmp_path, node_id, 2000)])
    rig.finish()
    assert {file.node for file in rig.store.files()} == {node_id}
    assert all(topic.count("/") == 3 and not set("+#") & set(topic) for _, topic, _ in rig.up)


def names(files):
    return " ".join(name for name, _ in files).encode()


def results(node):
    return [path.read_bytes() for path in (node.folder / ".results").iterdir()]


@pytest.mark.parametrize("seed", range(4))
def test_a_result_comes_once_without_a_grant_while_another_node_sends(tmp_path, seed):
    job, other = make_node(tmp_path, "a", 10_000, compute_s=2), make_node(tmp_path, "b", 100_000)
    rig = Rig(tmp_path, [job, other], seed, handler=names, loss=0.2, duplicate=0.2)
    rig.finish()
    assert results(job) == [b"samples-1.bin samples-2.bin samples-3.bin"]
    assert job.acknowledged_s + 1 < job.result_s < other.acknowledged_s
    pending = [(t, report.result_pending) for t, report in rig.reports if report.id == "a"]
    assert all(flag for t, flag in pending if t < job.result_s)
    assert not pending[-1][1]
    assert [stored.confirmed for stored in rig.store.results()] == [True]
    assert not any(report.result_pending for _, report in rig.reports if report.id == "b")


@pytest.mark.parametrize("first_handler", [names, "stuck"])
def test_a_job_or_result_left_over_is_delivered_on_a_later_flight(tmp_path, first_handler):
    node = make_node(tmp_path, size=1000, compute_s=3)
    rig = Rig(tmp_path, [node], handler=first_handler)
    rig.finish()
    assert node.result_s is None
    rig.handler = names
    rig.restart_aircraft()
    rig.restart_nodes()
    rig.run(3)
    assert results(node) == [b"samples-1.bin samples-2.bin samples-3.bin"]
    assert not rig.latest["n1"].result_pending


def test_without_a_handler_no_result_is_promised(tmp_path):
    rig = Rig(tmp_path, [make_node(tmp_path, size=1000, compute_s=1)])
    rig.finish()
    assert not any(report.result_pending for _, report in rig.reports)
