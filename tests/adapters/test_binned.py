"""A Binned cannot change, however it was made."""

import copy
import pickle

import hist
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from histgof import Binned, compare, to_binned

COPIES = {
    "original": lambda data: data,
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    **{f"pickle {p}": lambda data, p=p: pickle.loads(pickle.dumps(data, p)) for p in (2, 4, 5)},
}


@pytest.mark.parametrize("duplicate", COPIES.values(), ids=COPIES)
@pytest.mark.parametrize("bins", [3, 3000])
def test_arrays_cannot_be_made_writable(duplicate, bins):
    data = duplicate(Binned(np.full((2, bins), 1.5), np.ones((2, bins)), n=[9000, 9001]))
    for array in (data.sumw, data.sumw2, data.n):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 7
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.setflags(write=True)


@pytest.mark.parametrize("duplicate", COPIES.values(), ids=COPIES)
def test_counts_are_stored_once(duplicate):
    data = duplicate(Binned([1, 2, 3]))
    assert data.sumw2 is data.sumw


def test_a_result_does_not_follow_the_arrays_it_was_made_from():
    counts = pickle.loads(pickle.dumps(np.full(500, 20.0)))  # writable, yet backed by bytes
    view = counts.view()
    view.setflags(write=False)
    result = compare(Binned(view), Binned(counts))
    counts[0] = 99
    assert_array_equal(result.data.sumw, 20)


def test_notes_keep_their_codes_in_a_pickle():
    data = to_binned(hist.Hist.new.Reg(2, 0, 2).Double().fill([0.5, 9]))
    assert [note.code for note in pickle.loads(pickle.dumps(data)).notes] == ["flow-left-out"]
