import asyncio
import json
import os
import time

import numpy as np
import pytest

from companion.collect import wire
from companion.collect.batch import Work
from companion.collect.handlers import summary
from companion.collect.jobs import JobRunner
from companion.collect.store import Store
from companion.collect.wire import JobStatus
from companion.collect.worker import Job
from companion.errors import InputError
from tests.collect.live import running, until
from tests.collect.rig import put

HANDLER = """
import os, pathlib
def obey(job):
    order = job.files[0][1].decode()
    print("noise on standard output")
    if order == "spin":
        pathlib.Path(__file__).with_name("pid").write_text(str(os.getpid()))
        while True:
            pass
    if order == "die":
        os._exit(1)
    return {"echo": job.node.encode(), "large": bytes(9000), "text": "words"}[order]
"""


@pytest.fixture
def run_jobs(tmp_path, monkeypatch):
    (tmp_path / "own_handler.py").write_text(HANDLER)
    (tmp_path / "own-1.dist-info").mkdir()
    (tmp_path / "own-1.dist-info/METADATA").write_text("Name: own\nVersion: 1\n")
    (tmp_path / "own-1.dist-info/entry_points.txt").write_text(
        "[uav_companion.handlers]\nown=own_handler:obey"
    )
    monkeypatch.syspath_prepend(tmp_path)

    async def run(handler, orders, limit_s):
        results = {}
        runner = JobRunner(handler, tmp_path / "s", limit_s, results.__setitem__)
        with Store(tmp_path / "s", create=True) as store:
            for order in orders:
                put(store, order, "order", order.encode(), is_job=True)
                runner.submit(order, store.apply({order: Work(find_job=True, start_job=True)})[order].job.id)
        await runner.start()
        async with running(runner.run()):
            await until(lambda: not runner.busy)
        await runner.stop()
        return {order: (result.status, result.data) for order, result in results.items()}

    return lambda *arguments: asyncio.run(run(*arguments))


def test_each_failure_of_a_handler_becomes_a_result_and_the_next_job_runs(run_jobs):
    results = run_jobs("own", ["unknown", "large", "text", "die", "echo"], 60)
    assert results.pop("echo") == (JobStatus.DONE, b"echo")
    assert {status for status, _ in results.values()} == {JobStatus.FAILED}
    for order, words in {"unknown": b"KeyError", "large": b"8192", "text": b"str", "die": b"ended"}.items():
        assert words in results[order][1]


def test_a_handler_is_killed_at_its_time_limit(run_jobs, tmp_path):
    began_s = time.monotonic()
    assert run_jobs("own_handler:obey", ["spin"], 1.5)["spin"][0] == JobStatus.TIMED_OUT
    assert time.monotonic() - began_s >= 1.5
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


@pytest.mark.parametrize("name", ["absent:obey", "own_handler:os", "unregistered"])
def test_a_wrong_handler_is_refused_at_the_start(run_jobs, name):
    with pytest.raises(InputError, match=f"{name}.*cannot be loaded"):
        run_jobs(name, [], 1)


def test_the_summary_agrees_with_numpy_and_finds_the_spikes():
    values = np.random.default_rng(1).uniform(19, 21, 500)
    values[[7, 300]] = 85, -40
    first = "place,temp_c\n" + "".join(f"well,{value}\n" for value in values[:250]) + "well,fault\n"
    second = "temp_c;place\r\n" + "".join(f"{value};well\r\n".replace(".", ",") for value in values[250:])
    files = [("a.csv", first.encode()), ("B.CSV", second.encode("utf-16")), ("photo.jpg", b"\xff\xd8")]
    answer = json.loads(summary(Job("n1", files)))
    expected = {"count": 500, "min": -40, "max": 85, "outliers": 2, "skipped": 1}
    expected |= {"mean": values.mean(), "median": np.median(values), "deviation": values.std()}
    assert answer["columns"] == {"temp_c": pytest.approx(expected, rel=1e-5)}


@pytest.mark.parametrize(
    "text",
    [
        "Soil logger 3\n\nt,n\n-1.5,1200\n2.5,1400\n",
        "Soil logger 3,,\n,t,n\nx,-1.5,1200\n,,\ny,2.5,1400\n",
        "Serial,17\nInterval,600\nplace,t,n\n,°C,\nx,-1.5,1200\ny,2.5,1400\n",
        "sep=;\nt;n\n−1,5;1.200\n2,5;1 400\n",
        "t;n\n-1,500;1200\n2,500;1400\n",
        "t\tn\n-1,5\t1200\n2,5\t1400\n",
        't,n\n-1.5,"1,200"\n2.5,"1,400"\n',
        ",t,n\n0,-1.5,1200\n1,2.5,1400\n",
        pytest.param("t,n\n" + "nan,nan\n" * 300 + "-1.5,1200\n2.5,1400\n", id="a late start"),
        "t,n,t\n-1.5,1200,7\n2.5,1400,7\n",
    ],
)
def test_the_summary_reads_tables_as_loggers_and_spreadsheets_save_them(text):
    columns = json.loads(summary(Job("n1", [("a.csv", text.encode())])))["columns"]
    assert [(columns[name]["min"], columns[name]["max"]) for name in "tn"] == [(-1.5, 2.5), (1200, 1400)]


@pytest.mark.parametrize(
    ("text", "means"),
    [("t\n1,5\n2,5\n", {"t": 2}), ("400,410\n1,2\n3,4\n", {"400": 2, "410": 3}), ("a,b\n", {}), ("", {})],
)
def test_the_summary_of_one_column_numbered_columns_or_no_rows(text, means):
    columns = json.loads(summary(Job("n1", [("a.csv", text.encode())])))["columns"]
    assert {name: column["mean"] for name, column in columns.items()} == means


def test_a_summary_of_many_columns_still_fits_a_result():
    text = ",".join(f"c{n}" for n in range(500)) + "\n" + ",".join(["1"] * 500)
    encoded = summary(Job("n1", [("wide.csv", text.encode())]))
    answer = json.loads(encoded)
    assert len(encoded) <= wire.MAX_RESULT_BYTES
    assert len(answer["columns"]) + answer["columns_left_out"] == 500
