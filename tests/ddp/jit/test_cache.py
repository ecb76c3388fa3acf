"""The kernels' cache: never stale, and never other users'."""

import os
import shutil
import tempfile

import pytest

from drddp_gym.ddp.jit import cache
from drddp_gym.permissions import is_private
from support import ROOT, python

PACKAGE = {
    "main.py": "from drddp_gym.ddp.jit.decorators import entry_point\n"
    "from kit.core import inner\n"
    "@entry_point\ndef run(x): return inner.scale(x)\n",
    "core/inner.py": "from drddp_gym.ddp.jit.decorators import kernel\n"
    "from kit.constants import FACTOR\n"
    "@kernel\ndef scale(x): return FACTOR * x + 0\n",
    "constants.py": "FACTOR = 2\n",
    "__init__.py": "",
    "core/__init__.py": "",
}


def test_editing_a_kernel_in_a_subfolder_or_its_constant_invalidates_the_cache(tmp_path):
    (tmp_path / "kit" / "core").mkdir(parents=True)
    for name, text in PACKAGE.items():
        (tmp_path / "kit" / name).write_text(text)

    def run_after(name, old, new):
        path = tmp_path / "kit" / name
        path.write_text(path.read_text().replace(old, new))
        variables = {"DRDDP_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = python("import kit.main; print(kit.main.run(10))", tmp_path, **variables)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), "Compiling" in done.stderr

    assert run_after("constants.py", "", "") == (20, True)
    assert run_after("core/inner.py", "+ 0", "+ 1") == (21, True)
    assert run_after("constants.py", "2", "3") == (31, True)
    assert run_after("constants.py", "\n", "  # a comment\n") == (31, False)


def test_the_solver_is_keyed_by_every_kernel_and_by_no_strategy():
    from drddp_gym.ddp.core import iteration

    seen = set()
    parts = set(cache._ingredients(iteration.__name__, seen))
    folder = ROOT / "drddp_gym" / "ddp"
    for path in [*folder.glob("core/[a-z]*.py"), *folder.glob("jit/[a-z]*.py")]:
        assert path.read_bytes() in parts, path
    assert (folder / "records.py").read_bytes() in parts
    assert not any("strategies" in name or "codegen" in name for name in seen)


@pytest.fixture
def usual(tmp_path, monkeypatch):
    """Where the cache would be by default."""
    monkeypatch.delenv("DRDDP_CACHE_DIR")
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda name: tmp_path / "home" / name)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(cache, "_own_folder", cache._own_folder.__wrapped__)
    (tmp_path / "home" / "drddp-gym").mkdir(parents=True)
    return tmp_path / "home" / "drddp-gym"


@pytest.mark.parametrize("place", [".", ".."])
def test_a_folder_that_others_can_write_to_is_used_only_if_chosen(
    usual, place, monkeypatch, caplog
):
    assert cache.cache_folder() == usual and not caplog.text
    (usual / place).chmod(0o777)
    assert cache.cache_folder() != usual and is_private(cache.cache_folder())
    assert "DRDDP_CACHE_DIR" in caplog.text
    monkeypatch.setenv("DRDDP_CACHE_DIR", str(usual))
    assert cache.cache_folder() == usual


def test_what_is_private(tmp_path, monkeypatch):
    tmp_path.chmod(0o1777)
    assert is_private(tmp_path / "mine") and not is_private(tmp_path)
    (tmp_path / "file").touch()
    assert not is_private(tmp_path / "file" / "below")
    if os.getuid():
        monkeypatch.setattr(os, "getuid", lambda: 54321)
    else:
        shutil.chown(tmp_path / "mine", 54321)
    assert not is_private(tmp_path / "mine")
