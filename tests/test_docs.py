"""The manual's examples run and print what it says, its links lead somewhere, and it covers the public surface.

In a page, `ocp` blocks are compiled, `python` and `console` blocks are run, and the `ocdsl` lines of `sh` blocks are
parsed. A model whose first line is `# NAME.ocp: ...` is saved under that name for the blocks after it.
"""

import inspect
import math
import re
import shlex
import shutil
from dataclasses import fields
from pathlib import Path

import pytest
from cli.support import run
from toys import STAIRS

import ocdsl
from ocdsl.cli.group import ocdsl as command_group

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
EFFORT = re.compile(r"\d+ evaluations in [\d.]+ s")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def reads_as(shown, printed):
    """The same words, and nearly the same numbers. A shown line may leave out its end with `...`."""
    shown, printed = (EFFORT.sub("", line) for line in (shown, printed))
    expected, found = (NUMBER.sub(r" \1 ", line).split() for line in (shown.removesuffix("..."), printed))
    if shown.endswith("..."):
        found = found[: len(expected)]
    return len(expected) == len(found) and all(
        math.isclose(float(a), float(b), rel_tol=1e-3, abs_tol=1e-4) if all(map(NUMBER.fullmatch, (a, b))) else a == b
        for a, b in zip(expected, found, strict=True)
    )


def assert_printed(shown, output):
    printed = iter(output.splitlines())
    for line in shown:
        if line.strip() not in ("", "..."):
            assert any(reads_as(line, other) for other in printed), f"the page shows\n{line}\nbut got\n{output}"


def run_session(block):
    for command, *shown in (part.splitlines() for part in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]):
        program, *arguments = shlex.split(command, comments=True)
        assert program == "ocdsl", "other programs belong in an `sh` block"
        result = run(*arguments)
        assert shown or result.code == 0, result.err
        assert_printed(shown, result.out + result.err)


def parse_commands(block):
    for line in re.findall(r"(?:^|[|/] ?)ocdsl ([a-z][^|>&\n]*)", block.replace("\\\n", " "), re.MULTILINE):
        name, *arguments = shlex.split(line, comments=True)
        command_group.commands[name].make_context(name, arguments, resilient_parsing="--help" in arguments)


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    for folder in ("models", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "ocp":
            ocdsl.parse(block, folder="models")
            if named := re.match(r"# (\w+\.ocp):", block):
                Path(named[1]).write_text(block, "utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
            assert_printed(re.findall(r"  # -> (.*)", block), capsys.readouterr().out)
        elif language == "console":
            run_session(block)
        elif language == "sh":
            parse_commands(block)


def test_a_stale_line_would_be_noticed():
    assert reads_as("solved: objective -4 ...", "solved: objective -3.9999992 (best found)")
    assert not reads_as("solved: objective -4 ...", "solved: objective -3.9 (best found)")
    assert not reads_as("solved: objective -4", "solved: objective -4 (best found)")
    assert not reads_as("solved: ...", "failed: objective -4")


@each_page
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!\w+://)([^)\s]+)\)", re.sub(r"`.*?`", "", BLOCK.sub("", page.read_text("utf-8")))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", target.read_text("utf-8")), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings], link


@pytest.mark.parametrize("name", command_group.commands)
def test_every_command_and_flag_is_described(name):
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert f"`ocdsl {name}" in text_of("command-line.md")
    for option in command_group.commands[name].params:
        if option.param_type_name == "option" and not option.hidden:
            assert any(re.search(rf"{flag}(?![\w-])", manual) for flag in option.opts + option.secondary_opts), option


def test_every_public_name_is_described():
    members = [name for name in dir(ocdsl.Problem) + dir(ocdsl.Solution) if not name.startswith("_")]
    keywords = list(inspect.signature(ocdsl.Problem.solve).parameters)[1:]
    names = {*ocdsl.__all__, *members, *keywords, *(field.name for field in fields(ocdsl.Progress))}
    names -= {field.name for field in fields(ocdsl.Solution)}
    assert [name for name in sorted(names) if not re.search(rf"[`.]{name}[`(]", text_of("python.md"))] == []


def test_every_key_of_the_json_is_described():
    problem = ocdsl.parse(STAIRS)
    for page, data in ("solutions.md", problem.solve("uncontrolled").to_dict()), ("command-line.md", problem.check()):
        assert [key for key in data if f"`{key}`" not in text_of(page)] == []
