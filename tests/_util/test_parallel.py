import threading
import time

import numpy as np
import pytest

from histgof import Binned, InputError
from histgof._util.parallel import cores, in_threads


@pytest.fixture(autouse=True)
def _three_threads(monkeypatch):
    monkeypatch.setenv("HISTGOF_THREADS", "3")


def test_items_run_side_by_side_and_come_back_in_order():
    meeting = threading.Barrier(3, timeout=30)
    assert in_threads(lambda i: (meeting.wait(), i * i)[1], range(6)) == [0, 1, 4, 9, 16, 25]


def test_threads_inherit_numpys_error_state():
    meeting = threading.Barrier(3, timeout=30)
    with np.errstate(divide="ignore"):
        found = in_threads(lambda _: (meeting.wait(), np.geterr()["divide"])[1], range(3))
    assert found == ["ignore"] * 3


def test_an_interruption_stops_the_rest():
    begun = []

    def work(item):
        begun.append(item)
        if item == 0:
            raise KeyboardInterrupt
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        in_threads(work, range(10_000))
    assert len(begun) < 10_000


@pytest.mark.parametrize("setting", ["0", "-1", "many", "1.5"])
def test_a_wrong_thread_count_is_named(monkeypatch, setting):
    monkeypatch.setenv("HISTGOF_THREADS", setting)
    with pytest.raises(InputError, match="HISTGOF_THREADS"):
        cores()


@pytest.mark.parametrize("row", [0, 700, 1199])
def test_a_large_input_is_copied_and_checked_to_its_end(row):
    values = np.arange(1_200_000.0).reshape(1200, 1000)
    data = Binned(values, values + 1)
    assert np.array_equal(data.sumw2, values + 1)
    assert not np.shares_memory(data.sumw, values)
    values[row, 999] = -1
    with pytest.raises(InputError, match=f"sumw2 is -1 in bin 999 of row {row}"):
        Binned(data.sumw, values)
