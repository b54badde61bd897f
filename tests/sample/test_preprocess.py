import functools
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from media import assert_same, blobs
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._sample.function_identity import digest_of

GREY = blobs((48, 50, 70)) + np.random.default_rng(0).normal(0, 0.3, (48, 50, 70)).astype("f4")
CUT = {"level": 0.1, "void": "below", "r_max": 6}


def opened(block, mode="reflect"):
    return ndimage.grey_opening(block, 3, mode=mode)


@pytest.mark.parametrize(
    ("grey", "options"),
    [
        (GREY, {"task_memory": "4MB"}),
        (GREY, {"boundary": "periodic", "task_memory": "4MB"}),
        (GREY, {"region": np.s_[5:40, :, 9:], "mask": "cylinder", "extras": "pore_size"}),
        (np.tile(GREY, (3, 3, 2)), {"precision": 0.2}),
        (GREY[0], {}),
    ],
)
def test_it_equals_filtering_the_whole_volume(grey, options):
    whole = opened(grey, "wrap" if "boundary" in options else "reflect")
    result = sc.correlate(grey, preprocess=opened, preprocess_halo=2, **CUT, **options)
    assert_same(result, sc.correlate(whole, **CUT, **options))
    assert result.options["preprocess"].startswith("opened ")


def test_it_may_change_the_type_and_work_in_place():
    def segment(block):
        block -= 1
        return block < -1

    assert sc.correlate(GREY, preprocess=segment, r_max=2).porosity == (GREY - 1 < -1).mean()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"preprocess": opened, "preprocess_halo": 1}, "where the blocks are cut"),
        ({"preprocess": lambda b: b - b.mean(), "preprocess_halo": 2}, "where the blocks are cut"),
        ({"preprocess": lambda b: b[1:]}, "own shape"),
        ({"preprocess": lambda b: b.nothing}, "AttributeError"),
        ({"preprocess": "median"}, "Give a function"),
        ({"preprocess_halo": 2}, "without a function"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(sc.InputError, match=words):
        sc.correlate(GREY, **CUT, **options)


def test_a_checkpoint_knows_the_function(tmp_path):
    def clipping(top):
        return lambda block: block.clip(None, top)

    options = CUT | {"checkpoint": tmp_path}
    first = sc.correlate(GREY, preprocess=clipping(50), **options)
    assert_same(first, sc.correlate(GREY, preprocess=clipping(50), **options))
    for other in (clipping(60), None):
        with pytest.raises(sc.InputError, match="preprocess was"):
            sc.correlate(GREY, preprocess=other, **options)
    lock = threading.Lock()
    with pytest.raises(sc.InputError, match="cannot be recorded"):
        sc.correlate(GREY, preprocess=lambda block: lock and block, **options)


def test_a_digest_follows_code_globals_and_arguments_but_not_lines():
    def made(text):
        exec(text, names := {"np": np})
        return digest_of(names["f"])

    text = "k = np.ones(2)\ndef g(b, n=1): return b * k\ndef f(b): return [g(x) + 2 for x in b]"
    changes = [("ones", "zeros"), ("n=1", "n=2"), ("* k", "+ k"), ("+ 2", "+ 3")]
    assert made(text) == made("\n\n" + text)
    assert len({made(text), None, *(made(text.replace(*change)) for change in changes)}) == 6
    median = ndimage.median_filter
    assert len({digest_of(functools.partial(median, size=n)) for n in (3, 3, 5)} - {None}) == 2


def test_the_plan_counts_the_halo_and_its_memory():
    grey = np.tile(GREY, (3, 3, 2))

    def smooth(block):
        return ndimage.uniform_filter(block.astype(float), 9) > 0

    plain = {"void": 1, "r_max": 6, "task_memory": "20MB"}
    options = plain | {"preprocess": smooth, "preprocess_halo": 4}
    planned = sc.plan(grey, **options)
    assert planned.read_amplification > sc.plan(grey > 0, **plain).read_amplification
    sc.correlate(grey[:20], **options)
    tracemalloc.start()
    sc.correlate(grey, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6 * planned.threads


@pytest.mark.parametrize("options", [{}, {"precision": 0.2}])
def test_a_dask_array_computes_each_chunk_once(options):
    grey, calls = blobs((96, 96, 96)), []
    lazy = da.from_array(grey, 24).map_blocks(lambda b: calls.append(1) or b, meta=grey[:0, :0, :0])
    options |= {"level": "otsu", "void": "below", "r_max": 8}
    assert_same(sc.correlate(lazy, **options), sc.correlate(grey, **options))
    assert len(calls) <= 64
    assert any("cannot count the graph" in note for note in sc.plan(lazy, **options).notes)


HOLED = np.where(np.random.default_rng(1).random(GREY.shape) < 1e-4, np.float32("nan"), GREY)


@pytest.mark.parametrize("memory", ["1GB", "3MB"])
def test_a_nan_reaches_no_further_than_the_halo(memory):
    options = {"preprocess_halo": 1, "task_memory": memory, **CUT}
    running_sum = functools.partial(ndimage.uniform_filter, size=3)
    local = ndimage.convolve(HOLED.astype(float), np.ones((3, 3, 3)) / 27).astype("f4")
    assert_same(sc.correlate(HOLED, preprocess=running_sum, **options), sc.correlate(local, **CUT))
    mended = sc.correlate(HOLED, preprocess=lambda x: running_sum(np.nan_to_num(x)), **options)
    assert mended.profile(0).voxels.sum() == HOLED.size
    with pytest.raises(sc.InputError, match="further than preprocess_halo"):
        sc.correlate(HOLED, preprocess=lambda x: running_sum(x) > 0, **options)


@pytest.mark.parametrize("boundary", ["walls", "periodic"])
def test_a_halo_has_a_limit(boundary):
    endless = np.broadcast_to(np.uint8(0), (4000 if boundary == "walls" else 40,) * 3)
    with pytest.raises(sc.InputError, match="shorter halo"):
        sc.plan(endless, void=0, preprocess=abs, preprocess_halo=300, boundary=boundary)
