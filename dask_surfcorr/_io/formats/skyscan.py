"""The logs of SkyScan (Bruker) scanners, and of NRecon, which reconstructs their scans."""

from collections.abc import Sequence

from dask_surfcorr._io.formats.scanner_log import ScannerLog, Slices, is_numbered_after
from dask_surfcorr._io.stored import Length
from dask_surfcorr.errors import InputError

_RECONSTRUCTION = "Reconstruction"


class SkyScanLog(ScannerLog):
    def lists_as_projections(self, slices: Slices) -> bool:
        prefix = self.fields.get("Filename Prefix", "Acquisition")
        return slices.numbered_after(prefix) and not self.lists_as_slices(slices.names)

    def spacing(self, slices: Slices) -> list[Length] | None:
        size = self._number("Pixel Size (um)")
        if not (size and self.lists_as_slices(slices.names) and self._has_logged_size(slices)):
            return None
        # Files are numbered by section, and sections are a pixel apart.
        if slices.step > 1 and (self._number("Undersampling factor") or 1) != 1:
            return None
        return [(float(f"{size * slices.step:.12g}"), "um"), (size, "um"), (size, "um")]

    def notes(self, slices: Slices) -> tuple[str, ...]:
        if not self.lists_as_slices(slices.names):
            return ()
        name, count = self.fields.location.leaf, self._number("Sections Count")
        if not self._has_logged_size(slices):
            return (
                f"The slices have another shape than {name} states, so its voxel size is not "
                "used. If they were only cropped, give that as voxel_size.",
            )
        if count and count > len(slices.names):
            return (
                f"{name} lists {count:g} slices, but {len(slices.names)} are read. "
                "If that is not meant, copy the folder again.",
            )
        return ()

    def slices_among(self, names: Sequence[str]) -> list[str]:
        """For a log that is given as the source."""
        name, size = self.fields.location.name, self._number("Pixel Size (um)")
        if size is None:
            raise InputError(
                f"{name} is no log of a SkyScan reconstruction. Give the reconstructed slices' "
                "folder, whose name usually ends in _Rec."
            )
        prefixes = self._prefixes()
        if slices := [other for other in names if is_numbered_after(other, *prefixes)]:
            return slices
        keys = ("Sections Count", "Result Image Height (pixels)", "Result Image Width (pixels)")
        shape = " × ".join(f"{self._number(key) or 0:g}" for key in keys)
        raise InputError(
            f"{name} describes {shape} voxels of {size} um, but its slices {prefixes[0]}* are "
            "absent. Put them beside the log."
        )

    def lists_as_slices(self, names: Sequence[str]) -> bool:
        return is_numbered_after(names[0], *self._prefixes())

    def _prefixes(self) -> tuple[str, ...]:
        """What the names of the reconstructed slices may start with."""
        stated = self.fields.get("Filename Prefix", "File name convention")
        if stated is None and self._number("Pixel Size (um)") is None:
            return ()
        is_of_projections = self.stem == self.fields.get("Filename Prefix", "Acquisition")
        return (*filter(None, [stated]), self.stem + "_rec" * is_of_projections)

    def _has_logged_size(self, slices: Slices) -> bool:
        stated = (self._number(f"Result Image {side} (pixels)") for side in ("Height", "Width"))
        return all(x in (None, n) for x, n in zip(stated, slices.shape()[1:], strict=True))

    def _number(self, key: str) -> float | None:
        return self.fields.number(key, _RECONSTRUCTION)
