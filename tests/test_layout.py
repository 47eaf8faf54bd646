"""The folders show the pipeline, and imports keep to it."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "python" / "temquant"


def test_the_package_itself_holds_few_modules():
    assert len(list(PACKAGE.glob("*.py"))) <= 8
