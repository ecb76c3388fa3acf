"""Input past a stated size is refused at once, by a message that names the limit."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from drddp_gym import compare, load_results
from drddp_gym.storage import parse_toml
from support import DRIFT, ROOT

DEEP = 5000
POLICY = ROOT / "drddp_gym/envs/car/policies" / f"{DRIFT}.ppo.npz"


def archive(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def array_claiming(shape):
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


def claiming_gigabytes(content):
    """An archive whose first member states a size of 3 GB, as one that held so much would."""
    start = content.index(b"PK\x01\x02") + 24
    return content[:start] + (3 * 10**9).to_bytes(4, "little") + content[start + 4 :]


def policy_with(**changes):
    buffer = io.BytesIO()
    with np.load(POLICY) as file:
        np.savez(buffer, **{**file, **changes})
    return buffer.getvalue()


FILES = {
    "a header.npz": lambda: archive(**{"weights0.npy": array_claiming((10**5, 10**5))}),
    "a member.npz": lambda: claiming_gigabytes(archive(**{"weights0.npy": b"0"})),
    "a record.npz": lambda: policy_with(about="[" * 10**5),
    "a member.zip": lambda: claiming_gigabytes(archive(data=b"0")),
    "weights.zip": lambda: archive(**{"policy.pth": claiming_gigabytes(archive(data=b"0"))}),
    "a record.zip": lambda: archive(data="[" * 10**5),
}


@pytest.mark.parametrize("name", FILES)
def test_a_policy(name, drddp):
    Path(name).write_bytes(FILES[name]())
    status, _, error = drddp("run", DRIFT, "--agent", name)
    assert status == 1 and name in error and "limit" in error


@pytest.mark.parametrize(
    "changes", [{"about": "{}"}, {"weights0": np.zeros((2, 2))}, {"low": np.full(2, np.nan)}]
)
def test_a_damaged_policy_is_refused_when_it_is_loaded(changes, drddp):
    Path("p.npz").write_bytes(policy_with(**changes))
    assert "not a whole policy" in drddp("run", DRIFT, "--agent", "p.npz")[2]


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * DEEP + "]" * DEEP,
        "a = " + "{b = " * DEEP + "1" + "}" * DEEP,
        "settings" + ".a" * 400_000 + " = 1",
        "[settings" + ' . "a"' * DEEP + "]",
        "settings = " + ("{" + "a." * 20 + "b = ") * 20 + "1" + "}" * 20,
        "seed = " + "9" * DEEP,
    ],
    ids=range(6),
)
def test_a_settings_file(text, drddp):
    Path("study.toml").write_text(text)
    status, _, error = drddp("compare", "study.toml")
    assert status == 1 and "study.toml" in error and "the limit of" in error


def test_dots_and_brackets_in_text_are_not_nesting():
    odd = "a." * 99 + "[" * 99
    text = f'# {odd}\na = "\\"{odd}"\nb = \'{odd}\'\nc = \'\'\'\n{odd}\'\'\'\nd = """\n{odd}"""\n'
    assert list(parse_toml("file", text + f"e = {[0.5] * 99}").values())[1:4] == [odd] * 3


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "--set", "a=" + "[" * DEEP + "]" * DEEP],
        ["run", "--set", "a=" + "[" * DEEP + "word" + "]" * DEEP],
        ["run", "--set", "a" + ".a" * DEEP + "=1"],
        ["run", "--set", "steps=1000000000"],
        ["run", "--set", "sample_count=1000000000"],
        ["compare", "--episodes", 10**12],
        ["compare", "--workers", 10**5],
        ["compare", *(f"--sweep=agent.{key}={str([*range(1, 99)])[1:-1]}" for key in "abcde")],
        ["train", "--set", "agent.envs=100000000"],
        ["train", "--set", "agent.layers=[100000,100000]"],
        ["train", "--set", "agent.n_steps=1000000000"],
        ["train", "--algo", "sac", "--set", "agent.buffer_size=1000000000000"],
    ],
    ids=lambda arguments: " ".join(map(str, arguments))[:40],
)
def test_a_setting(arguments, drddp):
    status, _, error = drddp(arguments[0], DRIFT, *arguments[1:])
    assert status == 1 and "the limit of" in error


def test_settings_that_hold_themselves():
    settings = {}
    settings["a"] = settings["b"] = settings
    with pytest.raises(ValueError, match="limit of 32 levels"):
        compare(DRIFT, settings=settings)


def test_results_and_checkpoints(drddp, monkeypatch):
    compare(DRIFT, ["naive"], episodes=1, out="held")
    shutil.copytree("held", "rows")
    with open("rows/episodes.csv", "ab") as file:
        file.write(b"\n" * 10**7)
    with pytest.raises(ValueError, match=r"episodes.csv would need.*limit of 4 GB"):
        load_results("rows")

    next(Path("held/paths").iterdir()).write_bytes(FILES["a header.npz"]())
    with pytest.raises(ValueError, match="unpacks to 80,000 MB; the limit"):
        compare(DRIFT, ["naive"], episodes=1, out="held")
    for text, message in [("[" * 10**5, "limit of 32"), (json.dumps({"format": 1}), "damaged")]:
        Path("held/study.json").write_text(text)
        with pytest.raises(ValueError, match=message):
            load_results("held")

    monkeypatch.setenv("DRDDP_MEMORY_LIMIT_GB", "2")
    Path("held/checkpoint.zip").write_bytes(FILES["a member.zip"]())
    assert "limit of 2 GB" in drddp("train", DRIFT, "--out", "held")[2]
