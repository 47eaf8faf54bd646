"""`temquant doctor`"""

import argparse
import platform
import sys
from collections.abc import Iterable

from temquant._version import __version__
from temquant.cli import _checks
from temquant.cli._checks import Finding
from temquant.cli._install import PACKAGE
from temquant.cli.exit_codes import FAILED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "A fault stops blocks or commands, and makes the exit code 1. "
        "A warning concerns only the editor or the start-up time."
    )


def run(args: argparse.Namespace) -> int:
    _show([Finding("ok", "temquant", f"{__version__} in {PACKAGE}")])
    _show([Finding("ok", "Python", f"{platform.python_version()}, {sys.executable}")])
    # What depends on a broken part is not checked: it would only repeat that fault.
    in_gnuradio = _show(_checks.gnuradio())
    in_packages = _show(_checks.packages())
    faults = in_gnuradio + in_packages
    if not in_packages:
        faults += _show(_checks.kernel_cache())
    if not faults:
        faults += _show(_checks.blocks())
    if not in_gnuradio:
        faults += _show(_checks.block_files()) + _show(_checks.gtk())
    if faults:
        count = "1 fault" if faults == 1 else f"{faults} faults"
        print(f"\n{count}. Fix them from the top, then run 'temquant doctor' again.")
        return FAILED
    print("\nNo faults.")
    return 0


def _show(findings: Iterable[Finding]) -> int:
    """Print each finding as it is made, and count the faults."""
    faults = 0
    for finding in findings:
        print(f"{finding.level:9}{finding.subject:14}{finding.text}", flush=True)
        for number, line in enumerate(finding.fix.splitlines()):
            print(f"{'':9}{'' if number else 'fix:':14}{line}")
        faults += finding.level == "fault"
    return faults
