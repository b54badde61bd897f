"""The examples in the public functions' docstrings, which have `sc` and `np` in scope."""

import doctest
import inspect

import numpy as np
import pytest
from matplotlib import pyplot

import dask_surfcorr as sc

FUNCTIONS = {
    f"{module.__name__.replace('dask_surfcorr', 'sc')}.{name}": getattr(module, name)
    for module in (sc, sc.analytic, sc.models, sc.derived, sc.plot)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, report = inspect.getdoc(FUNCTIONS[name]), []
    assert all(f"{part}\n---" in text for part in ("Parameters", "Returns", "Examples"))
    example = doctest.DocTestParser().get_doctest(text, {"sc": sc, "np": np}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    try:
        failed, _ = runner.run(example, out=report.append)
    finally:
        pyplot.close("all")
    assert not failed, "".join(report)
