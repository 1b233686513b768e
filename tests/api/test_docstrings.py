"""All that users and plugins are given is documented, with its arguments and its result."""

import ast
import inspect
import re
import textwrap
from functools import cached_property
from itertools import pairwise

import pytest

import wmbench
from wmbench.generation.decoding import Decoding
from wmbench.interfaces.metric import Cell
from wmbench.interfaces.provider import Session
from wmbench.models.chat import Template
from wmbench.models.encoder import Encoder
from wmbench.models.language_model import LanguageModel
from wmbench.models.tokenizer import Tokenizer
from wmbench.results.flags import flags_of
from wmbench.run.asking.request import Request

EXPORTS = [getattr(wmbench, name) for name in wmbench.__all__]
HANDED_TO_PLUGINS = [Cell, Decoding, Encoder, LanguageModel, Session, Template, Tokenizer]
MAIN_CALLS = (
    *("compare", "frontier", "leaderboard", "capacity", "record", "tune", "score", "trace"),
    *("trace_records", "load_key", "load_scheme", "load_results", "check_scheme"),
)


def described(doc, *headings):
    """The names that have an entry under these headings. An entry may have several."""
    sections = re.findall(rf"^(?:{'|'.join(headings)}):\n((?: .*\n?)+)", doc, re.MULTILINE)
    entries = re.findall(r"^ {4}(\w[\w, ]*): +\S", "".join(sections), re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def gaps_of_function(function, doc):
    if not doc:
        return ["docstring"]
    signature, known = inspect.signature(function), described(doc, "Args", "Keyword Args")
    # `**keywords` only collects the keywords that the signature names too.
    names = (it.name for it in signature.parameters.values() if it.kind is not it.VAR_KEYWORD)
    gaps = [name for name in names if name not in {"self", "cls", *known}]
    has_result = signature.return_annotation not in (None, "None", signature.empty)
    return gaps + ["Returns"] * (has_result and not re.search("^(Returns|Yields):", doc, re.M))


def attributes_of(kind):
    """Whether each attribute that the class declares or sets in `__init__` has a docstring."""
    [tree] = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
    bodies = [tree.body, *(it.body for it in tree.body if getattr(it, "name", "") == "__init__")]
    found = dict.fromkeys(described(inspect.getdoc(kind) or "", "Args", "Attributes"), True)
    for statement, after in (pair for body in bodies for pair in pairwise([*body, None])):
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            is_described = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            for name in re.findall(r"self\.(\w+)|^(\w+):", ast.unparse(statement).split("=")[0]):
                found["".join(name)] = is_described or found.get("".join(name), False)
    return found


def gaps_of_class(kind):
    owners = [it for it in kind.__mro__ if it.__module__.startswith("wmbench")]
    gaps = [] if ast.get_docstring(ast.parse(inspect.getsource(kind)).body[0]) else ["docstring"]
    attributes = [pair for owner in owners for pair in attributes_of(owner).items()]
    gaps += [name for name, _ in attributes if name[0] != "_" and (name, True) not in attributes]
    for name in {name for owner in owners for name in vars(owner) if name[0] != "_"}:
        # A method that overrides another may leave the description to that one.
        versions = [vars(owner)[name] for owner in owners if name in vars(owner)]
        member = getattr(versions[0], "__func__", versions[0])
        doc = next(filter(None, map(inspect.getdoc, versions)), "")
        if inspect.isfunction(member) and member.__module__.startswith("wmbench"):
            gaps += [f"{name}: {gap}" for gap in gaps_of_function(member, doc)]
        elif isinstance(member, property | cached_property) and not doc:
            gaps.append(name)
    return gaps


def test_exports_describe_their_arguments_results_and_attributes():
    gaps = {}
    for it in [*EXPORTS, *HANDED_TO_PLUGINS]:
        if inspect.isfunction(it):
            gaps[it.__name__] = gaps_of_function(it, inspect.getdoc(it))
        elif inspect.isclass(it) and it.__module__.startswith("wmbench"):
            gaps[it.__name__] = gaps_of_class(it)
    assert {"compare", "Scheme", "Tokenizer"} <= gaps.keys()
    assert {name: missing for name, missing in gaps.items() if missing} == {}


@pytest.mark.parametrize(
    ("doc", "gaps"),
    [
        ("Add.\n\nArgs:\n    a, b: Numbers.\n\nReturns:\n    The sum.", []),
        ("Add a and b.\n\nArgs:\n    a: A number,\n        b: not an entry.", ["b", "Returns"]),
        ("", ["docstring"]),
    ],
)
def test_a_gap_is_noticed(doc, gaps):
    def add(a, b) -> int: ...

    assert gaps_of_function(add, doc) == gaps


class Sample:
    """Has attributes with and without a description.

    Attributes:
        listed: Described here.
    """

    listed: int
    bare: int
    noted: int
    """Described in place."""

    def __init__(self):
        self.late = 1


def test_an_attribute_without_a_description_is_noticed():
    assert attributes_of(Sample) == {"listed": True, "bare": False, "noted": True, "late": False}


@pytest.mark.parametrize("name", MAIN_CALLS)
def test_a_main_call_has_an_example_of_itself(name):
    assert f"wmbench.{name}(" in inspect.getdoc(getattr(wmbench, name)).partition("\nExample")[2]


def test_a_call_shows_the_help_of_the_flags_that_it_takes():
    line = f"\n    top_p: {flags_of(Request)['top_p'].help}"
    assert line in wmbench.compare.__doc__
    assert line not in wmbench.tune.__doc__
