"""The aircraft's caller and the firmware's sleeper on the simulated channel, with no I/O."""

import math
import random
from functools import partial
from itertools import pairwise

import pytest
from msgspec import structs

from companion.model.geo import travel
from companion.model.node import NodeReport, Site
from companion.wake.caller import Caller
from companion.wake.settings import ControlRadioSection, plan_round
from hw.micropython.uavnode import frames
from hw.micropython.uavnode.sleeper import Habits, Sleeper
from hw.micropython.uavnode.windows import Windows
from hw.micropython.uavnode.wire import Claims, Signer
from sitl.ether import Ether, Module

HOME = (47.0, 179.999)  # nodes to its east lie across the date line
CALL_KEY = bytes(range(32))
RADIO = ControlRadioSection("", 0.1)
LORA = ControlRadioSection("", 0.01, air_bits_per_s=2400, overhead_s=0.05)


class Node:
    def __init__(self, field, name, distance_m, rest_ms):
        self.field = field
        self.place = travel(*HOME, 90, distance_m)
        self.module = Module(*self.place, self.hear, on_since_s=math.inf)
        radio = field.radio
        listen_ms = math.ceil(1e3 * plan_round(radio).listen_s)
        habits = Habits(listen_ms, 20_000, 3000, math.ceil(1e3 * radio.answer_s / radio.duty_cycle), rest_ms)
        claims = Claims(round(self.place[0] * 1e7), round(self.place[1] * 1e7), 60_000, 5000)
        own = Signer(field.keys[name], name)
        self.sleeper = Sleeper(own, Signer(CALL_KEY), claims, habits, random.Random(name).randbytes)
        self.sent = []
        self.woken_s = []
        self.listening_s = 0.0
        self.time_s = 0.0
        self.due_s = None
        field.ether.modules.append(self.module)
        field.ether.at(start_s := random.Random(name).uniform(0, 20), partial(self.step, start_s))

    def hear(self, time_s, data):
        was_online = self.sleeper.online
        self.sleeper.feed(round(1e3 * time_s), data)
        if self.sleeper.online and not was_online:
            self.woken_s.append(time_s)
        self.step(time_s)

    def step(self, time_s):
        if self.module.on_since_s < math.inf:
            self.listening_s += time_s - self.time_s
        self.time_s = time_s
        if frame := self.sleeper.step(round(1e3 * time_s), 1000):
            self.sent.append((time_s, frame))
            self.field.ether.send(self.module, time_s, frame)
        self.module.on_since_s = min(self.module.on_since_s, time_s) if self.sleeper.listening else math.inf
        if self.due_s != self.sleeper.next_ms / 1e3:
            self.due_s = self.sleeper.next_ms / 1e3
            self.field.ether.at(self.due_s, partial(self.step, self.due_s))


class Field:
    def __init__(self, *distances_m, radio=RADIO, loss=0.0, rest_ms=0):
        self.radio = radio
        self.ether = Ether(radio, 3000, loss)
        self.keys = {f"n{n}": random.Random(n).randbytes(32) for n in range(len(distances_m))}
        self.nodes = [Node(self, *pair, rest_ms) for pair in zip(self.keys, distances_m, strict=True)]
        self.caller = Caller(plan_round(radio), CALL_KEY, self.keys)
        self.aircraft = Module(*HOME, self.hear)
        self.ether.modules.append(self.aircraft)
        self.answers = []
        self.calls = []
        self.time_s = 0.0

    def hear(self, time_s, data):
        self.answers += [(time_s, answered) for answered in self.caller.feed(time_s, data)]

    def fly(self, duration_s, utc_s=1.8e9):
        for _ in range(round(10 * duration_s)):
            self.wait(0.1)
            if frame := self.caller.call(self.time_s, utc_s + self.time_s, *HOME, 14):
                self.calls.append((self.time_s, frame))
                self.ether.send(self.aircraft, self.time_s, frame)

    def wait(self, duration_s):
        self.time_s += duration_s
        self.ether.advance(self.time_s)

    def play(self, recorded, period_s=1.1):
        for frame in recorded:
            self.ether.send(self.aircraft, self.time_s, frame)
            self.wait(period_s)


def test_a_near_node_is_woken_within_one_sleep_and_a_far_one_stays_silent():
    field = Field(400, 900)
    field.fly(25)
    near, far = field.nodes
    ((time_s, answered),) = field.answers
    site = Site(pytest.approx(near.place[0]), pytest.approx(near.place[1]), 60)
    assert answered.report == NodeReport("n0", site, 1000, 5000)
    assert time_s + answered.ready_in_s == pytest.approx(near.woken_s[0] + 3, abs=0.2)
    assert (far.sent, far.woken_s) == ([], [])
    field.wait(35)
    assert not near.sleeper.online


def test_a_crowd_is_woken_through_collisions_and_loss():
    field = Field(*range(100, 400, 6), loss=0.2)
    field.fly(75)
    assert [node for node in field.nodes if not node.sleeper.online] == []
    assert min(field.ether.counters["collided"], field.ether.counters["lost"]) > 10


@pytest.mark.parametrize("radio", [RADIO, LORA, structs.replace(RADIO, baud=1200, duty_cycle=1)])
def test_each_frame_is_followed_by_the_silence_of_its_duty_cycle_and_slots_never_overlap(radio):
    field = Field(*range(100, 112), radio=radio, loss=0.3)
    field.fly(10 * plan_round(radio).period_s + 30)
    for sent in (field.calls, *(node.sent for node in field.nodes)):
        for (time_s, frame), (next_s, _) in pairwise(sent):
            assert (radio.overhead_s + 8 * len(frame) / radio.air_bits_per_s) / (
                next_s - time_s
            ) <= radio.duty_cycle
    starts_s = sorted(time_s for node in field.nodes for time_s, _ in node.sent)
    assert len(starts_s) > 12
    assert not [gap for gap in (b - a for a, b in pairwise(starts_s)) if 0.002 < gap < radio.answer_s]
    assert not [1 for at_s in starts_s for call_s, _ in field.calls if at_s < call_s < at_s + radio.answer_s]


def test_a_restart_does_not_break_the_duty_cycle():
    caller = Caller(plan_round(LORA), CALL_KEY, {})
    due = [time_s for time_s in (100, 119, 120, 3, 22, 23) if caller.call(time_s, 1.8e9, *HOME, 14)]
    assert due == [120, 23]


def test_a_recorded_flight_wakes_nobody_and_tells_the_aircraft_nothing():
    field = Field(100)
    field.fly(60)
    (node,) = field.nodes
    calls = [frame for _, frame in field.calls]
    answers = [frame for _, frame in node.sent]
    assert field.caller.feed(field.time_s, answers[0]) == []
    field.wait(100)
    field.play(calls * 3)
    assert (len(node.sent), len(node.woken_s)) == (len(answers), 1)

    rebooted = Field(100)  # it has forgotten the calls' numbers, so it may answer each once
    rebooted.nodes[0].sleeper._random = random.Random(1).randbytes
    rebooted.play(calls * 5)
    assert 0 < len(rebooted.nodes[0].sent) < len(calls)
    assert (rebooted.nodes[0].woken_s, rebooted.answers) == ([], [])


def forged(key, count, seed=0):
    generator = random.Random(seed)
    for number in range(count):
        call = frames.Call(number, round(HOME[0] * 1e7), round(HOME[1] * 1e7), 255, 1, 10)
        call.orders = [generator.randbytes(4) for _ in range(4)]
        yield frames.encode_call(call, Signer(key))


def test_forged_calls_cost_nothing_and_a_stolen_call_key_little():
    quiet, stranger, thief = Field(100), Field(100), Field(100)
    quiet.wait(3600 * 1.1)
    stranger.play(forged(bytes(32), 3600))
    thief.play(forged(CALL_KEY, 3600))
    idle_s = quiet.nodes[0].listening_s
    assert (stranger.nodes[0].sent, stranger.nodes[0].listening_s) == ([], pytest.approx(idle_s, abs=2))
    (node,) = thief.nodes
    assert node.woken_s == []
    assert 0 < node.module.air_s < 0.005 * 3600
    assert node.listening_s < idle_s + 0.12 * 3600


def test_a_call_from_a_wrong_clock_deafens_a_node_for_a_day_at_most():
    field = Field(100)
    field.fly(30, utc_s=4e9)
    field.caller = Caller(plan_round(RADIO), CALL_KEY, field.keys)
    field.wait(86_400)
    field.fly(30)
    assert len(field.nodes[0].woken_s) == 2


def test_a_switched_pi_is_told_when_it_is_done_and_then_rests():
    field = Field(100, rest_ms=600_000)
    field.fly(30)
    (node,) = field.nodes
    site = field.answers[0][1].report.site
    field.caller.note(NodeReport("n0", site, 5, 5000, bytes_stored=995))
    field.fly(3)
    assert node.sleeper.online
    field.caller.note(NodeReport("n0", site, 0, 5000, bytes_stored=1000))
    field.fly(590)
    assert (node.sleeper.online, len(node.woken_s)) == (False, 1)
    field.fly(15)
    assert field.answers[-1][1].report.bytes_stored == 1000  # the count must never seem to fall
    assert node.sleeper.online


def test_without_a_control_radio_wifi_is_on_only_in_windows_in_contact_and_with_data():
    windows = Windows(4000, 6000)

    def online_s(start_s, end_s, waiting=1, heard=False):
        seconds = []
        for second in range(start_s, end_s):
            windows.step(1000 * second, waiting, 1000 * second if heard and windows.online else None)
            seconds += [second] if windows.online else []
        return seconds

    assert online_s(0, 10, waiting=0) == []
    assert online_s(10, 30) == [10, 11, 12, 13, 20, 21, 22, 23]
    assert online_s(30, 60, heard=True) == list(range(30, 60))
    assert online_s(60, 80) == list(range(60, 74))
