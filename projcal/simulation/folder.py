"""Write a simulated scan and its truth, without harm to anything that is already there."""

from __future__ import annotations

import inspect
import json
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from projcal.arguments import check_choice, check_type
from projcal.errors import InputError, OutputError
from projcal.files.output import Output
from projcal.files.own_files import TRUTH, scan_files
from projcal.result import Calibration
from projcal.simulation.recipe import make_scene
from projcal.simulation.rendering import Renderer
from projcal.simulation.scene import Scene
from projcal.simulation.truth import true_calibration

ANGLES_FILE = "angles.txt"
# A classic TIFF ends at 4 GiB; half of that leaves room for data that grows when compressed.
BIGTIFF_BYTES = 2**31
_BYTES_PER_PIXEL = {"counts": 2, "attenuation": 4, "negative": 1}


def simulate(
    folder: str | PathLike[str],
    scene: Scene | None = None,
    *,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Calibration:
    """Write a scan with known geometry: TIFFs, `truth.json` and, if they are uneven by design, `angles.txt`.

    Parameters
    ----------
    folder : path
        New or empty.
    scene : Scene, optional
        By default ``make_scene(**options)``.
    overwrite : bool
        Replace an earlier simulated scan in `folder`. A folder with other files is always refused.
    progress : callable, optional
        Called after each view with the number of views done, and of all views.

    Returns
    -------
    Calibration
        The truth, as `projcal.load` reads it from `truth.json`.

    Examples
    --------
    >>> truth = projcal.simulate("trial", detector=(160, 128), views=12, markers=3)
    >>> len(projcal.open_scan("trial")), len(truth.markers)
    (12, 3)
    """
    check_type("folder", folder, str, PathLike)
    check_choice("overwrite", overwrite, (True, False))
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give a function of (done, total), or None.")
    scene, folder = _chosen_scene(scene, options), Path(folder)
    output = Output.of(folder, overwrite=overwrite)
    output.check(needed_bytes=_stored_bytes(scene))
    _refuse_other_files(folder, overwrite)
    renderer = Renderer(scene)
    with output.drafting() as draft:
        _write_frames(draft, scene, renderer, progress)
        truth = _write_truth(draft, scene)
    return truth


def _chosen_scene(scene: Scene | None, options: dict[str, Any]) -> Scene:
    if scene is None:
        known = inspect.signature(make_scene).parameters
        if unknown := sorted(options.keys() - known.keys()):
            raise InputError(f"simulate has no option {unknown[0]}. Choose from: {', '.join(known)}.")
        return make_scene(**options)
    check_type("scene", scene, Scene)
    if options:
        raise InputError(f"A scene already sets {', '.join(options)}. Give a scene or options, not both.")
    return scene


def _refuse_other_files(folder: Path, overwrite: bool) -> None:
    """A scan has a folder to itself."""
    present = [path for path in folder.glob("*") if not path.name.startswith(".")]
    ours = {TRUTH, *(path.name for path in frames)} if (frames := scan_files(folder)) else set()
    if foreign := sorted(path.name for path in present if path.name not in ours):
        raise OutputError(
            f"{folder} holds files that are not part of a simulated scan, such as {foreign[0]}. "
            "Choose a new or empty folder."
        )
    if present and not overwrite:
        raise OutputError(
            f"{folder} already holds a simulated scan. Add --overwrite, or choose a new folder."
        )


def _stored_bytes(scene: Scene) -> int:
    detector, frames = scene.geometry.detector, len(scene.angles_deg) + 2 * scene.storage.flats
    return frames * int(detector.columns) * int(detector.rows) * _BYTES_PER_PIXEL[scene.storage.values]


def _write_frames(
    folder: Path, scene: Scene, renderer: Renderer, progress: Callable[[int, int], None] | None
) -> None:
    storage, views = scene.storage, len(scene.angles_deg)
    tags: dict[str, Any] = {"photometric": "minisblack", "metadata": None, "compression": storage.compression}
    tags["predictor"] = storage.compression in ("deflate", "lzw") and storage.values != "attenuation"

    def save_views(save: Callable[[int, np.ndarray], object]) -> None:
        for view in range(views):
            save(view, renderer.view(view))
            if progress:
                progress(view + 1, views)

    if storage.stack:
        with tifffile.TiffWriter(folder / "scan.tif", bigtiff=_stored_bytes(scene) > BIGTIFF_BYTES) as stack:
            save_views(lambda _, frame: stack.write(frame, **tags))
    else:
        save_views(lambda view, frame: tifffile.imwrite(folder / f"proj_{view:05d}.tif", frame, **tags))
    for index in range(storage.flats):
        tifffile.imwrite(folder / f"flat_{index:02d}.tif", renderer.flat(index), **tags)
        tifffile.imwrite(folder / f"dark_{index:02d}.tif", renderer.dark(index), **tags)


def _write_truth(folder: Path, scene: Scene) -> Calibration:
    if scene.nominal_step_deg is None and not np.allclose(np.diff(scene.angles_deg, 2), 0, atol=1e-9):
        np.savetxt(folder / ANGLES_FILE, scene.angles_deg, fmt="%.9f")
    files = sorted(path.name for path in folder.iterdir())
    truth = replace(true_calibration(scene), provenance={"simulated_files": files})
    # Sizes and switches may have been given as NumPy scalars.
    text = json.dumps(truth.to_dict(), allow_nan=False, default=lambda value: value.item())
    (folder / TRUTH).write_text(text + "\n", encoding="utf-8")
    return truth
