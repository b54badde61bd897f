"""A progress bar for terminals and notebooks, which stays out of batch logs."""

import importlib.util
import sys
from typing import Any


def progress_bar(
    wanted: bool | None, title: str, total: float | None, unit: str, done: float
) -> Any:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    in_notebook = hasattr(shell, "kernel")
    if wanted is None:
        wanted = in_notebook or bool(sys.stderr and sys.stderr.isatty())
    if wanted and in_notebook and importlib.util.find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    return tqdm(
        desc=title,
        total=total,
        initial=done,
        unit=unit,
        unit_scale=unit == "voxel",
        disable=not wanted,
        leave=False,
        smoothing=0,
    )
