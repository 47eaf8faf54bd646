"""`temquant batch`"""

import argparse
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from temquant._batch import SUMMARY, WAIT, BatchResult, Cluster, Encoding, Job, Local, Runner, run_batch
from temquant.cli import options, report
from temquant.cli.exit_codes import FAILED, INCOMPLETE, INTERRUPTED
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.errors import SettingsError
from temquant.files.tem.codebook import load_codebook
from temquant.studies.comparing_job import Comparing

_ONLY_ENCODING = ("quantizer", "entropy", "step", "density", "codebook", "frame_length", "target_nmse")
_ONLY_COMPARING = ("start", "duration", "max_channels")
_MOST_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.conflict_handler = "resolve"  # --bits takes a list here
    add = parser.add_argument
    add("input", metavar="IN_FOLDER", type=Path, help="recordings, at any depth")
    add("output", metavar="OUT_FOLDER", type=Path, help=f"gets the same tree, and {SUMMARY}")
    add(
        "--pattern",
        action="append",
        metavar="GLOB",
        help="take the files with such names, as in '*.bin'; may be repeated (default: every known suffix)",
    )
    add = parser.add_argument_group("where the work is done").add_argument
    add("--jobs", type=int, metavar="N", help="processes on this machine (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use the Dask cluster at tcp://HOST:PORT instead")
    add("--wait", type=float, metavar="SECONDS", help=f"for the scheduler, or a worker (default {WAIT:g})")
    options.add_scaling_option(parser)
    options.add_encoder_options(parser)
    add = options.add_quantizer_options(parser)
    add(
        "--bits",
        type=options.bit_list,
        metavar="N",
        help="bits per event, 1 to 16 (default 4); N,N with --compare",
    )
    add("--codebook", type=Path, metavar="FILE", help="use a saved codebook")
    options.add_file_options(add)
    add = parser.add_argument_group("comparing", "As in 'temquant compare'.").add_argument
    add("--compare", action="store_true", help="compare schemes on each recording, instead of encoding it")
    add("--start", type=float, metavar="SECONDS", help="where the excerpt begins")
    add("--duration", type=float, metavar="SECONDS", help="its length; inf for all")
    add("--max-channels", type=int, metavar="N", help="how many channels are measured, evenly spread")
    add_reading_options(parser)


def _job(args: argparse.Namespace) -> Job:
    given = {name: value for name, value in vars(args).items() if value is not None and value is not False}
    for name in _ONLY_ENCODING if args.compare else _ONLY_COMPARING:
        if name in given:
            rule = "does not apply to --compare" if args.compare else "applies only to --compare"
            raise SettingsError(f"--{name.replace('_', '-')} {rule}; leave it out")
    reading, encoder = reading_options(args), options.encoder_options(args)
    if args.compare:
        names = ("bits", "timing", "gamma", *_ONLY_COMPARING)
        return Comparing(reading, encoder, {name: given[name] for name in names if name in given})
    quantizer = options.quantizer_options(args)
    if args.bits is not None:
        if len(args.bits) > 1:
            raise SettingsError(f"--bits has {len(args.bits)} numbers; give one, or add --compare")
        quantizer["bits"] = args.bits[0]
    codebook = None if args.codebook is None else load_codebook(args.codebook)
    return Encoding(reading, encoder, quantizer, codebook, args.frame_length, args.target_nmse)


def _connector(args: argparse.Namespace) -> Callable[[], Runner]:
    if args.scheduler is None:
        if args.wait is not None:
            raise SettingsError("--wait applies only to --scheduler; leave it out")
        return partial(Local, args.jobs)
    if args.jobs is not None:
        raise SettingsError("--jobs counts local processes, and --scheduler uses a cluster's; give one")
    return partial(Cluster, args.scheduler, WAIT if args.wait is None else args.wait)


def run(args: argparse.Namespace) -> int:
    job, connect = _job(args), _connector(args)
    try:
        with progress() as advance:
            result = run_batch(
                args.input, args.output, job, patterns=args.pattern or (), connect=connect, progress=advance
            )
    except KeyboardInterrupt:
        report.warn(["interrupted; the same command carries on from here"])
        return INTERRUPTED
    statuses = Counter(row["status"] for row in result.rows)
    _show(result, statuses, args.compare)
    report.show("wrote", args.output / SUMMARY)
    return FAILED if statuses["failed"] else INCOMPLETE if statuses["missed"] else 0


def _show(result: BatchResult, statuses: Counter[str], comparing: bool) -> None:
    errors = {row["file"]: row["error"] for row in result.rows if row["status"] != "ok"}
    troubles = [error if error.startswith(name) else f"{name}: {error}" for name, error in errors.items()]
    report.warn(troubles[:_MOST_SHOWN])
    if len(troubles) > _MOST_SHOWN:
        report.warn([f"and {len(troubles) - _MOST_SHOWN} more, which {SUMMARY} lists"])
    done = len(result.rows) - statuses["failed"]
    earlier = f" ({result.kept} by an earlier run)" if result.kept else ""
    report.show("compared" if comparing else "encoded", f"{done} of {len(result.rows)} recordings{earlier}")
    if statuses["missed"]:
        report.show("missed", f"{statuses['missed']} did not reach the target")
    if statuses["failed"]:
        report.show("failed", statuses["failed"])
    if noted := sum(bool(row.get("notes")) for row in result.rows):
        report.show("with notes", noted)
    if names := result.passed_over:
        shown = [*names[:3], "..."] if len(names) > 3 else names
        report.show("passed over", f"{len(names)}: {', '.join(shown)}")
