"""Every example in the manual and in the docstrings is run, and every link is followed."""

import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import indexrule as ir
from indexrule.cli.app import run

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def each_page(language=None):
    pages = [page for page in PAGES if language is None or blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def check(text, name, names):
    test = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    report = []
    result = doctest.DocTestRunner(optionflags=FLAGS).run(test, out=report.append)
    assert result.attempted
    assert not result.failed, "".join(report)


@pytest.fixture(autouse=True)
def among_the_examples(tmp_path, examples, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "examples"))
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("MPLBACKEND", "agg")


@each_page("pycon")
def test_python_examples(page):
    check("\n".join(blocks(page, "pycon")), page.name, {})


@each_page("console")
def test_shell_examples(page, capsys):
    for block in blocks(page, "console"):
        for example in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.M)[1:]:
            command, _, expected = example.partition("\n")
            program, *arguments = shlex.split(command)
            if program == "cat":
                got = Path(*arguments).read_text("utf-8")
            else:
                code, (got, errors) = run(arguments), capsys.readouterr()
                assert (program, code) == ("indexrule", 0), f"{command}\n{errors}"
            same = doctest.OutputChecker().check_output(expected, got, FLAGS)
            assert same, f"$ {command}\n{got}"


def has_or_needs_an_example(name):
    public = getattr(ir, name)
    return inspect.isfunction(public) or ">>>" in public.__doc__


@pytest.mark.parametrize("name", list(filter(has_or_needs_an_example, ir.__all__)))
def test_docstring_examples(name):
    names = {"ir": ir} | {public: getattr(ir, public) for public in ir.__all__}
    check(getattr(ir, name).__doc__, name, names)


@each_page()
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(ir.__all__) - listed == set()


def test_the_tests_that_the_manual_cites_exist():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    cited = {
        name for page in PAGES for name in re.findall(r"`(test_\w+)`", page.read_text("utf-8"))
    }
    assert len(cited) > 20
    assert cited - set(re.findall(r"^def (\w+)", source, re.M)) == set()
