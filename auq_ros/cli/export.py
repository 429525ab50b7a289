"""`auq export`: a saved calibration in another program's format, without solving again."""

import argparse
from dataclasses import replace
from pathlib import Path

from auq_ros.cli import calibration_flags as flags
from auq_ros.cli.destinations import check_destinations
from auq_ros.cli.output import print_notices
from auq_ros.formats.atomic import write_atomically
from auq_ros.formats.calibration_file import read_calibration
from auq_ros.formats.exports import assumed_frames, export_calibration, format_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "path", metavar="CALIBRATION", help="a file saved by auq calibrate or calibration_node"
    )
    flags.add_output_flags(parser, "where to write (default: print, as a command)")
    flags.add_frame_flags(parser, "They replace the saved names; the numbers stay as they are.")


def run(args: argparse.Namespace) -> int:
    """Read, convert and write."""
    check_destinations([args.output], [args.path])
    saved = read_calibration(args.path)
    saved = replace(saved, frames=flags.chosen_frames(args).over(saved.frames))
    form = args.format or ("command" if args.output is None else format_of(args.output))
    text = export_calibration(saved, form, Path(args.output or args.path).stem)
    if args.output is None:
        print(text, end="")
    else:
        write_atomically(args.output, text)
    print_notices((saved.result.warnings if saved.result else ()) + assumed_frames(saved, form))
    return 0
