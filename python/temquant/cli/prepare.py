"""`temquant prepare`"""

import argparse
import time
from importlib import import_module

from temquant._api import prepare
from temquant.cli import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Run it once after an install or an upgrade, as the user who will run the flowgraphs."


def run(args: argparse.Namespace) -> int:
    began = time.monotonic()
    for module in ("temquant.files", "temquant._tune"):  # these have kernels too
        import_module(module)
    prepare()
    report.show("kernels", f"ready, after {time.monotonic() - began:.0f} s")
    return 0
