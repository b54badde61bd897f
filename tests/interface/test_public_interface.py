"""All that was ever released still works. CONTRIBUTING.md says how to add a release."""

import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
INTERFACE = runpy.run_path(str(HERE / "public_interface.py"))


def test_nothing_that_was_released_is_gone_or_changed():
    files = (HERE / "released").glob("*.txt")
    released = {line for file in files for line in file.read_text("utf-8").splitlines()}
    assert "sc.correlate is exported" in released
    lost = sorted(released - INTERFACE["facts"]())
    assert not lost, "No longer true:\n" + "\n".join(lost)


@pytest.mark.parametrize(
    ("later", "keeps_working"),
    [
        (lambda a, b=1, *, c=2, d=None: 0, True),
        (lambda a, b=1, d=None, *, c=2: 0, True),
        (lambda a, d=None, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda a, b=1, *, c=3: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_an_addition_passes_and_a_change_does_not(later, keeps_working):
    released = set(INTERFACE["arguments"]("f", lambda a, b=1, *, c=2: 0))
    assert (released <= set(INTERFACE["arguments"]("f", later))) == keeps_working
