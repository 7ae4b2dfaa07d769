"""The manual holds together, and names what the product has."""

import inspect
import re
from functools import reduce

import pytest
from typer.main import get_command

import labrc
import labrc.analysis
import labrc_drivers
import labrc_simulator
from labrc.cli import app
from labrc.settings.bench import Bench
from labrc.settings.experiment import Experiment
from tests.docs.pages import DOCS, ROOT, is_quoted_from, text_of

PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
LIBRARY = (labrc, labrc.analysis, labrc_simulator, labrc_drivers)


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def links_of(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "code", prose_of(page)))
    return [target.partition("#")[::2] for target in targets if "://" not in target]


def anchors_of(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_anchor_and_picture_is_there():
    broken = []
    for page in PAGES:
        for name, anchor in links_of(page):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


@pytest.mark.parametrize("index", [ROOT / "README.md", DOCS / "README.md"], ids=["top", "docs"])
def test_every_page_is_listed(index):
    listed = {index.parent / name for name, _ in links_of(index)}
    assert set(PAGES[1:]) - listed - {index} == set()


def test_every_picture_is_shown_and_small():
    shown = {page.parent / name for page in PAGES for name, _ in links_of(page)}
    pictures = set((DOCS / "images").iterdir())
    assert pictures - shown == set()
    assert max(picture.stat().st_size for picture in pictures) < 150_000


def test_every_page_that_the_code_names_is_there():
    folders = ("labrc", "drivers", "simulator", "benchmarks", "examples", "data", "calibration")
    files = [
        f for name in folders for f in (ROOT / name).rglob("*") if f.suffix in (".py", ".toml")
    ]
    named = {name for f in files for name in re.findall(r"docs/[\w-]+\.md", f.read_text("utf-8"))}
    assert named and {name for name in named if not (ROOT / name).exists()} == set()


def test_every_command_is_listed_and_every_example_has_real_options():
    commands = get_command(app).commands
    assert [name for name in commands if f"`{name}`" not in text_of("commands.md")] == []
    for page in PAGES:
        text = page.read_text(encoding="utf-8").replace("\\\n", "")
        for name, rest in re.findall(
            rf"(?:^|`)labrc ({'|'.join(commands)})\b([^`#\n]*)", text, re.M
        ):
            known = {"--help"} | {flag for option in commands[name].params for flag in option.opts}
            assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= known, f"{page.name}: {rest}"


def keys_of(model):
    for key, field in model.model_fields.items():
        yield key
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if hasattr(kind, "model_fields"):
                yield from keys_of(kind)


def test_every_key_of_an_experiment_or_bench_file_is_named():
    manual = "\n".join(map(prose_of, PAGES))
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]*`", manual))))
    assert {*keys_of(Experiment), *keys_of(Bench)} - named == set()


def test_the_python_reference_has_every_public_name_with_its_arguments():
    page = text_of("python-reference.md")
    public = {name: getattr(module, name) for module in LIBRARY for name in module.__all__}
    assert [name for name in public if not re.search(rf"[`.]{name}`", page)] == []
    blocks = "".join(re.findall(r"```text\n(.*?)```", page, re.S))
    stated = dict(re.findall(r"^([\w.]+)(\(.*?\))$", blocks, re.M | re.S))
    assert {name for name, value in public.items() if inspect.isfunction(value)} <= stated.keys()
    for name, arguments in stated.items():
        first, *rest = name.split(".")
        real = dict(inspect.signature(reduce(getattr, rest, public[first])).parameters)
        real.pop("self", None)
        made = {"METHODS": labrc.analysis.METHODS}
        exec(f"def stated{arguments}: pass", made)
        written = inspect.signature(made["stated"]).parameters
        assert list(written) == list(real), name
        for key, each in written.items():
            assert each.kind == real[key].kind and each.default in (..., real[key].default), name


def test_a_quote_may_differ_only_in_numbers_spacing_and_gaps():
    said = "The scope (X3034) saw   no trigger in 5.03 s. Check the cable."
    assert is_quoted_from("The scope (…) saw no trigger in 5.1 s. …", said)
    assert not is_quoted_from("The scope (…) saw no burst in 5.03 s.", said)
