import pytest

from temquant.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, checks its exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(*words, code=0):
        try:
            result = main(list(words))
        except SystemExit as stop:
            result = stop.code
        output = capsys.readouterr()
        assert result == code, output.err
        return output

    return command
