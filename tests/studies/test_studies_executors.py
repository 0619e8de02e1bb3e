"""A study gives the same numbers wherever it runs, also when a worker dies."""

import itertools
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from histgof import InputError, compare_files
from histgof._util.parallel import run_in_order
from histgof.studies import Experiment, size_and_power

EXPERIMENT = Experiment.from_densities("uniform", np.exp, np.linspace(0, 3, 41), rival=np.cosh)
LOOPBACK = {
    "host": "127.0.0.1",
    "threads_per_worker": 1,
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "silence_logs": 100,
}


def study(executor):
    options = {"methods": ["corr", "normalized"], "runs": 10_000, "rng": 1}
    return size_and_power(EXPERIMENT, [300, 900], executor=executor, **options).to_dict()


@pytest.fixture(scope="module")
def serial():
    return study(None)


def test_threads_and_processes(serial):
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert study(threads) == study(pool) == serial


def test_jobs_are_submitted_only_as_results_are_taken():
    numbers = itertools.count()
    with ThreadPoolExecutor(2) as pool:
        results = run_in_order(((lambda i=i: i) for i in numbers), pool)
        assert list(itertools.islice(results, 1000)) == list(range(1000))
        results.close()
    assert next(numbers) < 2000


def test_a_dask_cluster_that_loses_a_worker(serial):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=2, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        pids = client.run(os.getpid)
        running = background.submit(study, client)
        busy = []
        while not busy:
            assert not running.done()
            time.sleep(0.005)
            workers = list(cluster.scheduler.workers.values())
            if cluster.scheduler.n_tasks and any(w.nbytes or w.has_what for w in workers):
                busy = [w.address for w in workers if w.processing]
        os.kill(pids[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM))
        assert not running.done()
        assert running.result(timeout=300) == serial
        assert busy[0] not in cluster.scheduler.workers


def test_files_are_compared_on_the_same_executors(fixtures, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(fixtures)
    files = ("example.root", "example.root")
    expected = compare_files(*files).to_dict()
    with distributed.Client(n_workers=1, **LOOPBACK) as client:
        assert compare_files(*files, executor=client).to_dict() == expected
        assert client.cluster.scheduler.n_tasks > 1
    with pytest.raises(InputError, match="jobs"):
        compare_files(*files, executor=client, jobs=2)
