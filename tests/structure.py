"""Checks on the shape of a package, read from its source. Each returns the faults that it finds."""

import ast
import graphlib
import importlib
from collections import defaultdict

# Public in all but spelling: of named tuples and enums.
STANDARD = {"_asdict", "_replace", "_make", "_fields", "_field_defaults", "_name_", "_value_"}


def modules(root):
    """The syntax tree of each file, by the parts of its path: ("askrel", "study", "core")."""
    return {
        path.relative_to(root.parent).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
        for path in sorted(root.rglob("*.py"))
    }


def imports(module, tree):
    """The line and full name of all that is imported, also in functions and for type checks."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, tuple(alias.name.split("."))) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = module[: -node.level] if node.level else ()
            base += tuple(node.module.split(".") if node.module else ())
            yield from ((node.lineno, (*base, alias.name)) for alias in node.names)


def home(name, known):
    """The file that an import of `name` reads, if it is among the `known`."""
    for end in range(len(name), 0, -1):
        for module in ((*name[:end], "__init__"), name[:end]):
            if module in known:
                return module
    return None


def circles(root):
    """One circle for each folder that has any among its members.

    A member is a module, `__init__` too, or a subpackage as a whole. So this finds any circle of
    modules, and also two packages that need each other through unrelated modules.
    """
    known = modules(root)
    graphs = defaultdict(lambda: defaultdict(set))  # by folder
    for module, tree in known.items():
        for _, name in imports(module, tree):
            if (other := home(name, known)) not in (None, module):
                fork = next(
                    k for k, (a, b) in enumerate(zip(module, other, strict=False)) if a != b
                )
                graphs[module[:fork]][module[fork]].add(other[fork])
    found = []
    for folder, graph in graphs.items():
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            found.append(f"{'/'.join(folder)}: {' -> '.join(reversed(error.args[1]))}")
    return found


def private_uses(root):
    """Of names from another package, a package being a file's own folder."""
    known, defined, found = modules(root), defaultdict(set), []
    for module, tree in known.items():
        defined[module[:-1]].update(_definitions(tree))
    for module, tree in known.items():
        package, path = module[:-1], "/".join(module) + ".py"
        for line, name in imports(module, tree):
            other = home(name, known)
            for k, part in enumerate(name):
                # A module or a subpackage belongs to the folder that holds it.
                owner = other and (name[:k] if name[: k + 1] == other[: k + 1] else other[:-1])
                if _is_private(part) and owner != package:
                    found.append(f"{path}:{line}: {'.'.join(name)}")
        found += [
            f"{path}:{node.lineno}: {ast.unparse(node)}"
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute) and _is_private(node.attr)
            if not _is_own(node.value) and node.attr not in defined[package] | STANDARD
        ]
    return found


def loose_modules(root, most):
    names = sorted(path.name for path in root.glob("*.py"))
    return names if len(names) > most else []


def moved_names(public):
    """`public` has, by the module that offers them, the names from each defining module."""
    found = []
    for face, homes in public.items():
        for origin, names in homes.items():
            for name in names.split():
                first, second = _imported(face, name), _imported(origin, name)
                if first is None or first is not second:
                    found.append(f"{face if first is None else origin}.{name}")
    return found


def _imported(module, name):
    try:
        return getattr(importlib.import_module(module), name, None)
    except ModuleNotFoundError:
        return None


def _is_private(name):
    return name.startswith("_") and not (name.startswith("__") and name.endswith("__"))


def _is_own(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def _definitions(tree):
    """Setting an attribute on someone else's object does not define it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            if isinstance(node, ast.Name):
                yield node.id
            elif isinstance(node, ast.Attribute) and _is_own(node.value):
                yield node.attr
