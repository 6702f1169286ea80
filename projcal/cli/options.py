"""The flags that several commands share. Each is the keyword of the same name."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

from projcal.cli import values
from projcal.phrases import parse_names

DEFAULT_OUT = "projcal-out"
SCAN_HELP = "a folder, a file that holds a stack, or a quoted glob"
TARGET_NAMES = ("astra", "tomosipo", "rtk", "tigre", "leap", "cil", "odl", "mbirjax", "matrices", "plain")


def new_parser(commands: Any, name: str, argument: str, **texts: str) -> argparse.ArgumentParser:
    """A subcommand whose flags, if left out, leave their keywords at the library's defaults."""
    usage = f"%(prog)s {argument} [options]"
    return commands.add_parser(name, usage=usage, argument_default=argparse.SUPPRESS, **texts)


def keywords(args: argparse.Namespace, *, but: tuple[str, ...] = ()) -> dict[str, Any]:
    """The flags that were given, `but` those that the caller passes by name."""
    given = {name: value for name, value in vars(args).items() if name not in ("run", *but)}
    return given | ({"fix": dict(given["fix"])} if "fix" in given else {})


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--out", default=DEFAULT_OUT, help="output folder (default: %(default)s)")
    add_overwrite(parser)


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite",
        action="store_true",
        default=False,
        help="delete projcal's earlier output there (default: move it to projcal-earlier/)",
    )


def add_accept_doubts(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--accept-doubts", action="store_true", default=False, help="export a doubtful geometry too"
    )


def add_check(parser: argparse.ArgumentParser) -> None:
    """For commands that hand a sample's scan to a reconstructor."""
    parser.add_argument(
        "--as-calibrated",
        action="store_true",
        help="do not check the calibration against the scan's pictures",
    )
    add_accept_doubts(parser)
    add_overwrite(parser)


def add_scale_and_outputs(
    parser: argparse.ArgumentParser, *, pixel_default: str, sdd_default: str = "measured"
) -> None:
    add = parser.add_argument
    add(
        "--pixel-size",
        type=values.pixel_size,
        metavar="MM[,MM]",
        help=f"of the stored pixels; width,height if oblong (default: {pixel_default})",
    )
    add("--sod", type=values.positive, metavar="MM", help="source to axis; sets the scale of the volume")
    add(
        "--sdd",
        type=values.positive,
        metavar="MM",
        help=f"source to detector (default: {sdd_default})",
    )
    add_out(parser)
    add(
        "--to",
        action="append",
        type=str.lower,
        choices=TARGET_NAMES,
        metavar="TARGET",
        help=f"also export, to {', '.join(TARGET_NAMES)}; repeatable",
    )
    add_accept_doubts(parser)
    add("--no-report", dest="report", action="store_false", help="do not write report.html")
    parser.set_defaults(sod=None, report=True, to=[])


def add_angles(group: Any, *, step_default: str = "measured") -> None:
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--angle-step",
        type=values.step,
        metavar="DEG",
        help=f"size of the step from one frame number to the next (default: {step_default})",
    )
    either.add_argument("--angles", metavar="FILE", help="one angle per view, in degrees, for uneven steps")


def add_files(group: Any) -> None:
    add = group.add_argument
    for kind in ("flats", "darks"):
        found = "a file, folder or quoted glob, or 'none' (default: found by name)"
        add(f"--{kind}", type=values.references, metavar="FILES", help=found)
    add(
        "--raw",
        metavar="COLUMNSxROWS,TYPE",
        help="of raw files, such as 900x700,uint16,big,offset=512 (default: from the name or a side file)",
    )
    add("--dataset", metavar="NAME", help="of the views in an HDF5 file (default: by its layout)")


def file_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The values of `add_files`, for `projcal.open_scan`."""
    return {name: vars(args).get(name) for name in ("flats", "darks", "raw", "dataset")}


def add_exposure(group: Any) -> None:
    add_files(group)
    add = group.add_argument
    kinds = ("counts", "negative", "attenuation")
    add("--values", choices=kinds, help="what the stored numbers are (default: from the data)")
    add("--polarity", choices=("dark", "bright"), help="how matter looks in them (default: from the data)")


def add_sample_exposure(group: Any) -> None:
    add_exposure(group)
    group.add_argument(
        "--open-beam",
        type=values.number,
        metavar="VALUE",
        help="stored value of air (default: from the data)",
    )


def exposure_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The values of `add_sample_exposure` that override `projcal.expose`."""
    return {name: vars(args)[name] for name in ("polarity", "values", "open_beam")}


def add_workers(group: Any) -> None:
    group.add_argument("--workers", type=values.count, metavar="N", help="threads (default: one per core)")


def add_scan(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", help=SCAN_HELP)
    group = parser.add_argument_group("reading the scan")
    add_exposure(group)
    add_angles(group)
    add_workers(group)
    add = parser.add_argument_group("finding markers (default: from the data)").add_argument
    add("--marker-size", type=values.positive, metavar="PX", help="look only for about this diameter")
    add(
        "--threshold",
        type=values.positive,
        metavar="N",
        help="noise deviations by which a spot must stand out (default: 4.5)",
    )
    add("--region", type=values.region, metavar="LEFT,TOP,RIGHT,BOTTOM", help="use only these pixels")


def add_mirrored(group: Any) -> None:
    group.add_argument(
        "--mirrored",
        action=argparse.BooleanOptionalAction,
        help="the images are mirrored, as seen from the source (default: as their files state, else not)",
    )


def add_fit(parser: argparse.ArgumentParser) -> None:
    add = (group := parser.add_argument_group("solving")).add_argument
    add_mirrored(group)
    add(
        "--method",
        choices=("refined", "graetz"),
        help="a robust joint fit (default), or the paper's closed form",
    )
    add("--drop-markers", type=parse_names, action="extend", metavar="ID[,ID]", help="leave these out")
    add("--drop-views", type=values.views, action="extend", metavar="N[-N][,...]", help="leave these out")
    corrections = "corrections (default: each one that the scan proves; a flag insists, and --no- forbids)"
    add = partial(parser.add_argument_group(corrections).add_argument, action=argparse.BooleanOptionalAction)
    add("--per-view", help="each view's angle error, wobble and drift")
    add("--distortion", help="the distortion of a lens, a curved panel or tiles")
    add("--round-markers", help="the pixels' aspect, from the shadows of markers that are balls")
    add = parser.add_argument_group("what you know").add_argument
    add(
        "--distance",
        dest="distances",
        type=values.distance,
        action="append",
        metavar="A,B,MM[,TOL]",
        help="between two markers, numbered from 0 at the top; repeatable",
    )
    add("--spacing", type=values.positive, metavar="MM", help="between neighbours in an even row of beads")
    add(
        "--fix",
        type=values.fixed,
        action="append",
        metavar="NAME=VALUE",
        help="hold sdd, sod, shift_h, shift_v, slant, tilt, rotation, shear or angle_step; repeatable",
    )
    add("--shear", type=values.number, metavar="DEG", help="90° less the angle between rows and columns")


def add_readout(group: Any) -> None:
    group.add_argument(
        "--binning",
        type=values.binning,
        metavar="N[xM]",
        help="calibrated pixels per new pixel (columns x rows); 0.5 if the new ones are half the size",
    )
    group.add_argument(
        "--crop",
        type=values.crop,
        metavar="LEFT,TOP,COLUMNS,ROWS",
        help="the part of the detector that was read, in the calibration's pixels, before binning",
    )


def add_next_scan(group: Any) -> None:
    """The options that say how a scan differs from the calibration scan."""
    angles = group.add_mutually_exclusive_group()
    angles.add_argument(
        "--angle-step", type=float, metavar="DEG", help="from one view to the next, without sign"
    )
    angles.add_argument("--angles", metavar="FILE", help="one angle per view, in degrees")
    group.add_argument(
        "--reverse",
        action="store_true",
        help="the stage turned the other way than in the calibration scan (default: as the scan shows)",
    )
    add_readout(group)
    add_repeated_motion(group)


def add_repeated_motion(group: Any) -> None:
    group.add_argument(
        "--per-view",
        action=argparse.BooleanOptionalAction,
        help="give this scan the calibration's per-view corrections (default: if it shows the same motion)",
    )


def next_scan_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The values of `add_next_scan`, as keywords."""
    return {
        name: vars(args)[name] for name in ("angle_step", "angles", "reverse", "binning", "crop", "per_view")
    }
