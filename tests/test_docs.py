"""The manual: each page's examples, run in order in an empty folder, and the site."""

import inspect
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import drddp_gym
from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, drddp, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    namespace, ran = {}, 0
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# (\w+\.(py|toml))\n", code):
            Path(named[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(code, namespace)
            ran += 1
        else:
            for line in code.replace("\\\n", "").splitlines():
                words = shlex.split(line, comments=True)
                if words[0] == "drddp" and words[1] != "play":  # which waits for a person
                    status, _, errors = drddp(*words[1:])
                    assert status == 0, f"{line}\n{errors}"
                    ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_is_missing(page):
    assert not re.search(r"-->\s*<!-- end", page.read_text("utf-8"))


def test_the_reference_links_every_public_name_to_its_source():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    listed = dict(re.findall(r"^\| \[`(\w+)`\]\(\.\./(.*?)\)", page, re.MULTILINE))
    for name in drddp_gym.__all__:
        assert (ROOT / listed[name]).samefile(inspect.getsourcefile(getattr(drddp_gym, name))), name


def test_the_site_reports_each_kind_of_broken_link(tmp_path, monkeypatch, caplog):
    """``make test`` builds the real site, with these settings."""
    from mkdocs.commands.build import build
    from mkdocs.config import load_config
    from mkdocs.exceptions import Abort

    (tmp_path / "docs").mkdir()
    for name in ("mkdocs.yml", "docs/mkdocs_hooks.py", "docs/tutorial.png"):
        shutil.copy(ROOT / name, tmp_path / name)
    sound = ["page.md#choosing-λ", "../README.md", "../mkdocs.yml", "tutorial.png", "../docs"]
    broken = ["gone.md", "page.md#gone", "gone.png", "../gone.py", "../gone"]
    links = "".join(f"[link]({target})\n" for target in sound + broken)
    (tmp_path / "docs" / "page.md").write_text(f"# Choosing λ\n{links}", "utf-8")
    (tmp_path / "README.md").write_text("# Home", "utf-8")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(Abort):
        build(load_config(nav=["README.md", "docs/page.md"], plugins=[], watch=[], theme="mkdocs"))
    assert sorted(re.findall(r"contains [\w ]*link '(.*?)'", caplog.text)) == sorted(broken)
