import numpy as np
import pytest
import tifffile
from io_checks import check_reads, noise
from PIL import Image

from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError


@pytest.mark.parametrize("change", ["attribute", "signature"])
def test_a_library_that_does_not_fit_is_not_blamed_on_the_file(tmp_path, monkeypatch, change):
    tifffile.imwrite(tmp_path / "a.tif", noise())
    if change == "attribute":
        monkeypatch.delattr(tifffile.TiffPage, "is_final")
    else:
        monkeypatch.setattr(tifffile.FileHandle, "__init__", lambda self: None)
    with pytest.raises(InputError, match=f"Error in tifffile {tifffile.__version__}") as caught:
        open_volume(tmp_path / "a.tif")
    assert "damaged" not in str(caught.value)


def test_a_16_bit_png_is_uint16_with_any_pillow(tmp_path):
    Image.fromarray(image := noise((9, 11))).save(tmp_path / "a.png")
    assert check_reads(tmp_path / "a.png", image).dtype == np.uint16
