"""Every public name, parameter, flag and JSON field of release 2 is still there.

release-2/interface.json is what the functions below found in that release. Never write it again.
A signature is stored as Python writes it, with `=` after each parameter that has a default.
"""

import csv
import dis
import inspect
import json
import shutil
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest
import torch
import typer

import wmbench
from wmbench.cli.app import app
from wmbench.interfaces.plugin import parameter_model
from wmbench.plugins.registry import installed
from wmbench.run.asking.config import presets

SAMPLE = Path(__file__).with_name("release-2")
RELEASED = json.loads((SAMPLE / "interface.json").read_text())


def signature_of(function):
    signature = inspect.signature(function)
    bare = [
        it.replace(annotation=it.empty, default=it.empty if it.default is it.empty else ...)
        for it in signature.parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=")


def parameters_of(signature):
    return inspect.signature(eval(f"lambda {signature[1:-1].replace('=', '=0')}: 0")).parameters


def break_between(old, new):
    """Why a call that fitted the old signature may not fit the new one, or None."""
    old, new = parameters_of(old), parameters_of(new)
    takes_any_keyword = any(it.kind is it.VAR_KEYWORD for it in new.values())
    by_position = [it.name for it in new.values() if it.kind <= it.POSITIONAL_OR_KEYWORD]
    for place, (name, it) in enumerate(old.items()):
        if it.kind is it.VAR_KEYWORD:
            continue  # A test of its own tries each keyword.
        if it.kind is it.VAR_POSITIONAL:
            if len(by_position) != place or it.kind not in {now.kind for now in new.values()}:
                return f"*{name} has moved or gone"
        elif name not in new:
            if not (it.kind is it.KEYWORD_ONLY and takes_any_keyword):
                return f"{name} has gone"
        elif it.kind <= it.POSITIONAL_OR_KEYWORD and by_position[place : place + 1] != [name]:
            return f"{name} has moved"
        elif new[name].kind is it.POSITIONAL_ONLY and it.kind is not it.POSITIONAL_ONLY:
            return f"{name} is no keyword any more"
    for name, it in new.items():
        is_required = it.default is it.empty and it.kind not in (it.VAR_KEYWORD, it.VAR_POSITIONAL)
        if is_required and (name not in old or old[name].default is not it.empty):
            return f"{name} is required now"
    return None


def members_of(kind):
    """Each public method with its signature, and each public attribute with an empty one."""
    found = {}
    for owner in reversed(kind.__mro__):
        if not owner.__module__.startswith("wmbench"):
            continue
        found |= dict.fromkeys(inspect.get_annotations(owner), "")
        # A copy, since pydantic finishes a class when one of its members is first touched.
        for name, member in dict(vars(owner)).items():
            function = inspect.unwrap(member)
            found[name] = signature_of(function) if inspect.isfunction(function) else ""
            steps = dis.get_instructions(function) if inspect.isfunction(function) else ()
            found = {it.argval: "" for it in steps if it.opname == "STORE_ATTR"} | found
    return {name: it for name, it in found.items() if not name.startswith("_")}


def exported_names():
    found = {}
    for name in wmbench.__all__:
        export = getattr(wmbench, name)
        found[name] = signature_of(export) if inspect.isfunction(export) else ""
        if inspect.isclass(export) and export.__module__.startswith("wmbench"):
            if hasattr(export, "kind"):  # A plugin, whose parameters are its keywords.
                found[name] = signature_of(export.__init__)
            elif not (issubclass(export, Exception) or export is wmbench.Register):
                found[name] = signature_of(export)
            found |= {f"{name}.{member}": it for member, it in members_of(export).items()}
            bases = [it.__name__ for it in export.__mro__[1:] if it.__name__ in wmbench.__all__]
            found |= {f"{name} is a {base}": "" for base in bases}
    return found


def abstract_methods():
    exports = {name: getattr(wmbench, name) for name in wmbench.__all__}
    methods = {name: getattr(it, "__abstractmethods__", ()) for name, it in exports.items()}
    return sorted(f"{name}.{method}" for name in methods for method in methods[name])


def handed_names(model):
    """The members of objects whose classes are not exported, by how one gets the object."""
    bench = wmbench.Workbench(str(model), dtype="float32")
    scheme = wmbench.load_scheme("yoo:delta=20", bits=2, key=b"key", tokenizer=model)
    processor, ids = scheme.processor([1]), torch.tensor([[1]])
    for logits in torch.rand(40, 1, 1000, generator=torch.Generator().manual_seed(0)):
        ids = torch.cat([ids, processor(ids, logits).argmax(1, keepdim=True)], 1)
    verdict = wmbench.trace(scheme, bench.tokenizer.decode(ids[0].tolist()))
    objects = {
        "bench.tokenizer": bench.tokenizer,
        "bench.language_model()": bench.language_model(),
        "bench.encoder()": bench.encoder(str(model)),
        "bench.decoding": bench.decoding,
        "bench.template": bench.template,
        "trace()": verdict,
        "trace().passages[0]": verdict.passages[0],
    }
    return {
        f"{path}.{name}": signature
        for path, it in objects.items()
        for name, signature in members_of(type(it)).items()
    }


def plugin_names():
    found = [f"--config {name}" for name in presets()]
    for kind, plugins in installed().plugins.items():
        for name, plugin in plugins.items():
            found.append(f"{kind} {name}")
            for parameter, field in parameter_model(plugin).model_fields.items():
                found.append(f"{kind} {name}:{parameter}")
                for union_member in (field.annotation, *get_args(field.annotation)):
                    if get_origin(union_member) is Literal:
                        found += [
                            f"{kind} {name}:{parameter}={it}" for it in get_args(union_member)
                        ]
    return found


def choices_of(option):
    if hasattr(option, "type"):  # As older versions of typer keep them.
        return getattr(option.type, "choices", ())
    annotation = option.type_descriptor.annotation
    return get_args(annotation) if get_origin(annotation) is Literal else ()


def flag_names():
    """A flag that takes a value ends in `=`, and is also listed with each value of a choice."""
    group, found = typer.main.get_command(app), []
    for name, command in {"wmbench": group, **group.commands}.items():
        arguments = [it for it in command.params if it.param_type_name == "argument"]
        found += [f"{name} argument {place} ({it.nargs})" for place, it in enumerate(arguments)]
        for option in (it for it in command.params if it not in arguments):
            values = ["", *choices_of(option)]
            endings = [""] if option.is_flag else [f"={value}" for value in values]
            spellings = (*option.opts, *option.secondary_opts)
            found += [f"{name} {flag}{ending}" for flag in spellings for ending in endings]
    return found


def required_flags():
    commands = typer.main.get_command(app).commands.items()
    return [f"{name} {it.opts[0]}" for name, it in commands for it in it.params if it.required]


def paths_in(value, path):
    if isinstance(value, dict):
        return {path}.union(*(paths_in(it, f"{path}.{name}") for name, it in value.items()))
    return {path}.union(*(paths_in(it, path) for it in value)) if type(value) is list else {path}


def output_fields(command, tiny_flags, folder):
    """Those that test_release_2.py does not compare with a stored output."""
    shutil.unpack_archive(SAMPLE / "runs.zip", folder)
    threats, frontier = folder / "threats", folder / "frontier"
    commands = {
        "compare": ["report", threats],
        "frontier": ["report", frontier, "--frontier"],
        "leaderboard": ["report", frontier, "--leaderboard"],
        "regress": ["regress", threats, "--baseline", folder / "threats.json"],
        "capacity": ["capacity", *tiny_flags, "--schemes=yoo:delta=20", "--max-bits=1"],
    }
    found = paths_in(wmbench.load_results(threats).samples(), "samples()")
    for name, arguments in commands.items():
        if name not in ("compare", "frontier"):
            found |= paths_in(command(*arguments, "--format=json").json, name)
        header = next(csv.reader(command(*arguments, "--format=csv").out.splitlines()))
        found |= {f"{name} column {column}" for column in header}
    return sorted(found)


def breaks(released, now):
    found = {name: "it has gone" for name in released if name not in now}
    for name in released.keys() & now.keys():
        if released[name] and not now[name]:
            found[name] = "it is no function any more"
        elif released[name] and (why := break_between(released[name], now[name])):
            found[name] = why
    return found


@pytest.mark.parametrize(
    ("new", "why"),
    [
        ("(a, b=, d=, *, c=, e=)", None),
        ("(a=, b=, c=)", None),
        ("(a, b=)", "c has gone"),
        ("(a, d=, b=, *, c=)", "b has moved"),
        ("(a, *, b=, c=)", "b has moved"),
        ("(a, /, b=, *, c=)", "a is no keyword any more"),
        ("(a, b, *, c=)", "b is required now"),
        ("(a, b=, *, c=, d)", "d is required now"),
    ],
)
def test_a_signature_that_breaks_a_call_is_noticed(new, why):
    assert break_between("(a, b=, *, c=)", new) == why


def test_exports_keep_their_members_and_parameters():
    assert breaks(RELEASED["exports"], exported_names()) == {}


def test_a_subclass_need_define_no_more_than_before():
    old = [it for it in abstract_methods() if it.partition(".")[0] in RELEASED["exports"]]
    assert set(old) - set(RELEASED["abstract methods"]) == set()


def test_what_plugins_and_users_are_handed_keeps_its_members(tiny_model):
    assert breaks(RELEASED["handed"], handed_names(tiny_model)) == {}


def test_built_in_plugins_keep_their_names_and_parameters():
    assert set(RELEASED["plugins"]) - set(plugin_names()) == set()


def test_commands_keep_their_flags_and_require_no_more():
    assert set(RELEASED["flags"]) - set(flag_names()) == set()
    commands = {flag.split()[0] for flag in RELEASED["flags"]}
    required = {it for it in required_flags() if it.split()[0] in commands}
    assert required - set(RELEASED["required flags"]) == set()


def test_outputs_keep_their_fields(command, tiny_flags, tmp_path):
    assert set(RELEASED["fields"]) - set(output_fields(command, tiny_flags, tmp_path)) == set()


def test_the_hooks_are_called(command, tmp_path):
    hooks = [f"register_{kind}" for kind in ("schemes", "attacks", "metrics", "datasets")]
    source = "".join(f"@wmbench.hookimpl\ndef {it}(register): print('{it}')\n" for it in hooks)
    (tmp_path / "hooked.py").write_text(f"import wmbench\n{source}")
    listed = command("list", "presets", "--plugin", tmp_path / "hooked.py")
    assert set(hooks) <= set((listed.out + listed.err).split())


def test_compare_keeps_its_keywords_and_a_config_its_keys(tmp_path):
    def refusal(**keywords):
        with pytest.raises(wmbench.InputError) as raised:
            wmbench.compare(**keywords)
        return str(raised.value)

    def refusal_of_config(keys):
        (tmp_path / "config.toml").write_text("".join(f"{key} = 'x'\n" for key in keys))
        return refusal(config=tmp_path / "config.toml")

    # Names are checked in their order and before values, so only the last may be unknown.
    keywords = dict.fromkeys(RELEASED["keywords"], "x") | {"plugin": [], "config": "chat"}
    assert "unknown keyword 'made_up'" in refusal(**keywords, made_up="x")
    for keys in (RELEASED["config keys"], RELEASED["other spellings of config keys"]):
        assert "unknown key 'made_up'" in refusal_of_config([*keys, "made_up"])
