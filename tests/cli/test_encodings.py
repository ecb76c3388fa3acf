import io
import sys

import pytest

from drddp_gym import load_results
from drddp_gym.cli import app, main
from support import DRIFT, ROOT


@pytest.fixture(params=["cp1252", "ascii", "shift_jis"])
def printed(request, monkeypatch, tmp_path):
    """Call a function with the streams in an encoding that lacks our symbols: (out, err)."""
    monkeypatch.chdir(tmp_path)

    def call(function):
        streams = [io.TextIOWrapper(io.BytesIO(), request.param) for _ in range(2)]
        monkeypatch.setattr(sys, "stdout", streams[0])
        monkeypatch.setattr(sys, "stderr", streams[1])
        try:
            function()
        except SystemExit as stop:
            print("exit", stop.code)
        for stream in streams:
            stream.seek(0)
        return [stream.buffer.read().decode(request.param, "replace") for stream in streams]

    return call


def test_every_help_page_prints(printed):
    for words in [[], *([command.callback.__name__] for command in app.registered_commands)]:
        out, _ = printed(lambda words=words: main([*words, "--help"]))
        assert "Usage: drddp" in out and out.endswith("exit 0\n")


def test_tables_and_errors_print(printed):
    agents = "naive(label=λ ☺)"
    out, err = printed(lambda: main(["compare", DRIFT, "--agents", agents, "--episodes", "1"]))
    assert ("lambda up" in out or "λ up" in out) and out.endswith("exit 0\n") and "1/1" in err
    assert "\\U0001f642" in printed(lambda: main(["run", DRIFT, "--agent", "🙂"]))[1]
    stored = load_results(ROOT / "tests/stored/results-1")
    assert " up" in printed(lambda: print(stored))[0]
