"""The Python interface that the manual offers, as lines of text that one release writes and later ones must match.

It imports nothing from the tests, so that a release's own Python can run it: see tests/promised/README.md.
"""

import ast
import importlib
import inspect
import pkgutil
import sys
from pathlib import Path

import numpy as np

# Every module in these packages keeps its import path.
PACKAGES = ("lmm", "smile", "formulas", "hedging")
# Every public name that these modules define is kept: those that the manual names, and then those of their arguments.
WHOLE_MODULES = (
    *("lmm.approximations", "lmm.kawai", "hedging.bgm"),
    *("lmm.surface", "lmm.cascade", "lmm.piecewise", "lmm.parametric", "lmm.smoothing"),
    *("lmm.correlation_forms", "lmm.rank"),
    *("formulas.lambda_sabr", "formulas.sabr_checks", "formulas.mixture", "smile.simulated"),
    "credit",
    *("lmm.swaptions", "lmm.model", "hedging.swaps"),
)
# The other classes that those modules take or return, which are kept with all their public members.
WHOLE_CLASSES = (
    *(f"lmm.shapes:{name}" for name in ("Shape", "Abcd", "AbcdInTime", "Separable")),
    *(f"lmm.shapes:{name}" for name in ("Family", "GivenFactors", "FormFactors", "AngleFactors")),
    *("smile.model:SmileModel", "simulation.layout:Layout", "simulation.engine:Estimate"),
    "settings:SimulationSettings",
)
# The names that these export are kept, with the constructors and fields of the classes, and the members below.
STABLE_MODULES = ("riskengine", "riskengine.risk", "storage")
STABLE_MEMBERS = (
    *(f"riskengine:Market.{name}" for name in ("day", "quotes", "curve", "moved")),
    *("riskengine:Quotes.of", "riskengine:Fixings.of", "riskengine:History.fixings", "riskengine:History.curves"),
    "riskengine.risk:Sensitivities.failures",
)
# Only the engine makes these, so their constructors are not kept.
RESULTS = ("riskengine.risk:Sensitivities",)

_OPERATORS = ("__call__", "__getitem__", "__len__", "__iter__")


def offered_names():
    """Yield the name of everything that the installed release offers, as `module` or `module:Class.member`."""
    for package in (f"riskengine.{name}" for name in PACKAGES):
        yield package
        yield from (
            each.name for each in pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}.")
        )
    whole = [f"{module}:{name}" for module in WHOLE_MODULES for name in _defined_in(f"riskengine.{module}")]
    for name in (f"riskengine.{each}" for each in (*whole, *WHOLE_CLASSES)):
        yield name
        found = pkgutil.resolve_name(name)
        if inspect.isclass(found):
            yield from (f"{name}.{member}" for member in _members(found))
    for module in STABLE_MODULES:
        for name in (f"{module}:{each}" for each in importlib.import_module(module).__all__):
            yield name
            yield from (f"{name}.{field}" for field in _fields(pkgutil.resolve_name(name)))
    yield from STABLE_MEMBERS


def describe(name):
    """Return the kind of thing that a name is, followed by its arguments, or by a constant's value or keys.

    Raises `ImportError` or `AttributeError` if there is no such thing.
    """
    if ":" not in name:
        importlib.import_module(name)
        return ["module"]
    if "." in name.partition(":")[2]:
        owner, _, member = name.rpartition(".")
        return _describe_member(pkgutil.resolve_name(owner), member)
    found = pkgutil.resolve_name(name)
    if inspect.isclass(found):
        if name in RESULTS or issubclass(found, Exception) or getattr(found, "_is_protocol", False):
            return ["type"]
        return ["class", *arguments(found)]
    if type(found).__module__ == "typing":
        return ["type"]
    if isinstance(found, dict):
        return ["keys", *map(repr, found)]
    return ["function", *arguments(found)] if callable(found) else ["constant", _value(found)]


def arguments(function):
    """Return each argument as `name` or `name=default`, with its kind before it unless that is the usual one."""
    described = []
    for each in inspect.signature(function).parameters.values():
        kind = "" if each.kind is each.POSITIONAL_OR_KEYWORD else f"{each.kind.description} "
        default = "" if each.default is each.empty else f"={_value(each.default)}"
        described.append(f"{kind}{each.name}{default}")
    return described


def is_compatible(released, current):
    """Return whether one result of `describe` differs from an earlier one only by optional arguments or new keys."""
    if released[0] != current[0] or not set(released) <= set(current):
        return False
    if released[0] == "keys":
        return True
    in_order = [each for each in released if not each.startswith(("keyword-only ", "variadic keyword "))]
    added = set(current) - set(released)
    return current[: len(in_order)] == in_order and all("=" in each or each.startswith("variadic ") for each in added)


def _defined_in(module):
    names = []
    for node in ast.parse(inspect.getsource(importlib.import_module(module))).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names += [each.id for target in targets for each in ast.walk(target) if isinstance(each, ast.Name)]
    return [name for name in names if not name.startswith("_")]


def _own_classes(cls):
    return [base for base in getattr(cls, "__mro__", ()) if base.__module__.startswith("riskengine")]


def _fields(cls):
    names = (name for base in _own_classes(cls) for name in inspect.get_annotations(base))
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def _members(cls):
    """Return a class's public fields, methods and properties, and the attributes that its methods set."""
    names = _fields(cls)
    for base in _own_classes(cls):
        (definition,) = ast.parse(inspect.getsource(base)).body
        names += [node.name for node in definition.body if isinstance(node, ast.FunctionDef)]
        names += [name for name, value in vars(base).items() if isinstance(value, bool | int | float | tuple)]
        names += [
            node.attr
            for node in ast.walk(definition)
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
        ]
    return [name for name in dict.fromkeys(names) if not name.startswith("_") or name in _OPERATORS]


def _describe_member(cls, member):
    """A field, a property and an attribute that is set on each instance are all the same to a caller."""
    found = inspect.getattr_static(cls, member, None)
    if isinstance(found, classmethod | staticmethod):
        return ["function", *arguments(getattr(cls, member))]
    if inspect.isfunction(found):
        return ["method", *arguments(found)[1:]]
    if hasattr(cls, member) or member in _members(cls):
        return ["attribute"]
    raise AttributeError(f"{cls.__name__} has no {member}")


def _value(value):
    """Return a plain value in full, and any other as its type's name, since such an object may gain fields."""
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if isinstance(value, str | int | float | tuple | None):
        return repr(value)
    return "<factory>" if repr(value) == "<factory>" else f"<{type(value).__name__}>"


if __name__ == "__main__":
    lines = ["\t".join([name, *describe(name)]) for name in dict.fromkeys(offered_names())]
    Path(sys.argv[1]).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
