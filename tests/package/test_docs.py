"""The manual's commands run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_five_minute_guide_and_then_the_python_example(
    in_process, matpower_cases, tmp_path, monkeypatch, capsys
):
    for line in "".join(blocks("your-grid.md", "sh")).splitlines():
        done = in_process(*shlex.split(line)[1:], cwd=tmp_path)
        assert done.returncode == 0, (line, done.stderr)
    assert "attack on bus 6" in done.stdout
    (tmp_path / "grid.m").symlink_to(matpower_cases / "case14.m")
    monkeypatch.chdir(tmp_path)
    exec(blocks("detection.md", "python")[0], {})
    _, bus, hidden_mw = capsys.readouterr().out.splitlines()[-1].split()
    assert (bus, float(hidden_mw)) == ("6", pytest.approx(8, abs=1.5))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    text = page.read_text("utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text)
    assert len(links) == text.count("](") - text.count("](http")
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
