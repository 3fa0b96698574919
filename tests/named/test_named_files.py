"""Named variables in saved results, checkpoints and pickles."""

import enum
import json
import pickle
import shutil

import numpy as np
import pytest
from support import ROOT, SMALL, SPACE, assert_same, point_cost

import torch_rcga as rcga

DATA = ROOT / "tests" / "data"
OPTIONS = {"algorithm": SMALL, "generations": 3, "seed": 0}


class Finish(enum.StrEnum):
    MATT = "matt"


class Plain:
    pass


@pytest.mark.parametrize(
    ("option", "loaded"),
    [
        *((each, each) for each in (None, True, 3, 0.1, "é" * 999, [1, {"a": None}])),
        (np.int64(3), 3),
        ((3, 4), "(3, 4)"),
        (np.tanh, "tanh"),
        (lambda x: x, "<lambda>"),
        (float("inf"), "inf"),
        (Finish.MATT, "<Finish.MATT: 'matt'>"),
        ({"b", "a"}, "{'a', 'b'}"),
        (Plain(), f"<{__name__}.Plain object>"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_an_option_loads_as_itself_or_else_as_its_label(option, loaded, tmp_path):
    space = {"it": rcga.Choice(["other", option])}
    result = rcga.maximize(lambda p: p["it"], space)
    assert result.params["it"] is option
    result.save(tmp_path / "r")
    with np.load(tmp_path / "r", allow_pickle=False) as arrays:
        json.loads(arrays["header"].tobytes(), parse_constant=pytest.fail)
    params = rcga.Result.load(tmp_path / "r").params
    assert (params["it"], type(params["it"])) == (loaded, type(loaded))
    assert rcga.AskTell(space, x0=params).ask()[0]["it"] is option


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"metal": rcga.Choice(["steel", "brass", None, (3, 5)])}, "variable 'metal' is"),
        ({"metal": rcga.Choice(["brass", "steel", None, (3, 4)])}, "variable 'metal' is"),
        ({"wall": rcga.Real(0.002, 0.013, step=0.001)}, "variable 'wall' is"),
        ({"rate": rcga.Real(1e-4, 10, log=True)}, "variable 'rate' is"),
        ({"more": (0, 1)}, "names is"),
    ],
)
def test_a_checkpoint_of_other_variables_is_refused(change, message, tmp_path):
    rcga.AskTell(SPACE, checkpoint=tmp_path / "c").ask()
    with pytest.raises(ValueError, match=message):
        rcga.AskTell(SPACE | change, checkpoint=tmp_path / "c")


def test_lambdas_are_told_apart_by_their_code(tmp_path):
    def search(*options):
        return rcga.AskTell({"f": rcga.Choice(options)}, checkpoint=tmp_path / "c")

    search(lambda x: x + 1, lambda x: x - 1).ask()
    assert len(search(lambda x: x + 1, lambda x: x - 1).ask()) == 2
    with pytest.raises(ValueError, match="variable 'f' is"):
        search(lambda x: x - 1, lambda x: x + 1)

    (tmp_path / "c").unlink()
    search(abs, lambda x: -x).ask()
    with pytest.raises(ValueError, match="variable 'f' is"):
        search(abs, lambda x: 100 * x)

    (tmp_path / "c").unlink()
    search(abs, lambda xs: sum(x + x for x in xs)).ask()
    with pytest.raises(ValueError, match="variable 'f' is"):
        search(abs, lambda xs: sum(x * x for x in xs))


@pytest.mark.parametrize("order", [1, -1])
def test_so_is_one_with_or_without_names(order, tmp_path):
    first, second = [{"a": (0, 1)}, [(0, 1)]][::order]
    rcga.AskTell(first, checkpoint=tmp_path / "c").ask()
    with pytest.raises(ValueError, match="names is"):
        rcga.AskTell(second, checkpoint=tmp_path / "c")


def finished(search):
    while not search.done:
        search.tell([point_cost(point) for point in search.ask()])
    return search.result()


def test_the_first_files_with_names_open(tmp_path):
    """They are of the search below: its result, and its state after three calls of `tell`."""
    result = rcga.Result.load(DATA / "result-v2-named.npz")
    assert point_cost(result.params | {"metal": (3, 4)}) == pytest.approx(result.fun)
    assert result.params["metal"] == "(3, 4)"

    expected = finished(rcga.AskTell(SPACE, **OPTIONS))
    path = shutil.copy(DATA / "checkpoint-v3-named.npz", tmp_path)
    pickled = pickle.loads((DATA / "search-v2-named.pickle").read_bytes())
    for search in (rcga.AskTell(SPACE, checkpoint=path, **OPTIONS), pickled):
        assert finished(search).fun == pytest.approx(expected.fun)


def test_the_first_checkpoint_of_a_small_space_opens(tmp_path):
    """It is of the search below, whose first 20 points were told the cost 1."""
    path = shutil.copy(DATA / "checkpoint-v3-small-space.npz", tmp_path)
    space = {name: SPACE[name] for name in ("wall", "metal")}
    search, asked = rcga.AskTell(space, checkpoint=path, **OPTIONS), []
    while not search.done:
        asked += search.ask()
        search.tell([2] * len(search.ask()))
    assert len(asked) == 12 * 4 - 20
    assert (search.result().fun, search.result().status) == (1, ("exhausted",))


def test_pickles_keep_the_options_and_name_no_private_class():
    search = rcga.AskTell(SPACE, **OPTIONS)
    result = finished(search)
    for original in (search, result):
        assert b"torch_rcga._space" not in pickle.dumps(original)
    for copy in (pickle.loads(pickle.dumps(search)).result(), pickle.loads(pickle.dumps(result))):
        assert_same(copy, result)
        assert repr(copy.params) == repr(result.params)
