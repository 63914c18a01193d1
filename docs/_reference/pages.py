"""Write a page of the reference for each public name, with its example and what that prints."""

import contextlib
import inspect
import io
import os
import pkgutil
import re
import shutil
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib
from matplotlib import pyplot

import hdvar

HERE = Path(__file__).parent
CONSTRUCTED = "HighDimOLS HighDimMultiOLS HighDimRegressor AR Banded".split()


def public_names():
    modules = (hdvar, hdvar.io, hdvar.simulate, hdvar.covariance, hdvar.sklearn)
    paths = (f"{module.__name__}.{name}" for module in modules for name in module.__all__)
    return [path for path in paths if not inspect.ismodule(pkgutil.resolve_name(path))]


def members(owner):
    """Those that have a docstring. Another name for a property shares its page."""
    found = []
    # What a public parent has stands on that parent's page.
    parents = [each for each in getattr(owner, "__bases__", ()) if each.__name__ in hdvar.__all__]
    inherited = [each for parent in parents for each in parent.__mro__]
    classes = [
        each
        for each in getattr(owner, "__mro__", ())
        if each.__module__.startswith("hdvar") and each not in inherited
    ]
    for name, member in (item for each in classes for item in vars(each).items()):
        if name.startswith("set_"):  # which scikit-learn generates
            continue
        function = getattr(member, "fget", None) or getattr(member, "func", None)
        function = function or getattr(member, "__func__", member)
        if name[0] != "_" and getattr(function, "__name__", "") == name and function.__doc__:
            found.append(name)
    return found


def examples():
    """By name. A class's own example is also the start of those of its members."""
    _, *cells = re.split(r"(?m)^# %% (.*)\n", (HERE / "examples.py").read_text(encoding="utf-8"))
    return {name: code.strip() for name, code in zip(cells[::2], cells[1::2], strict=True)}


def example_of(name, cells):
    owner, _, member = name.partition(".")
    if not member or cells[name].startswith(("from ", "import ")):
        return cells[name]
    start = re.sub(r"(?m)^print\(.*\n?", "", cells[owner]).strip()
    return f"{start}\n{cells[name]}"


def output_of(code, figure):
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        os.chdir(scratch)
        try:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, {})
        finally:
            os.chdir(before)
    text = ""
    if printed.getvalue():
        text = f".. code-block:: text\n\n{textwrap.indent(printed.getvalue(), '   ')}\n"
    if pyplot.get_fignums():
        pyplot.savefig(figure, dpi=100)
        pyplot.close("all")
        text += f".. image:: {figure.name}\n   :alt: The plot that the example draws\n"
    return text


def directive(path):
    found = pkgutil.resolve_name(path)
    if not inspect.isclass(found):
        is_member = inspect.isclass(pkgutil.resolve_name(path.rpartition(".")[0]))
        kind = "function" if not is_member else "method" if callable(found) else "property"
        return f".. auto{kind}:: {path}"
    if issubclass(found, Warning):
        return f".. autoexception:: {path}"
    return f".. autoclass:: {path}" + ("" if found.__name__ in CONSTRUCTED else "()")


def page(path, name, cells, folder):
    found = pkgutil.resolve_name(path)
    title = name.rpartition(".")[2]
    parts = [f"{title}\n{'=' * len(title)}", directive(path)]
    if ">>>" not in (found.__doc__ or ""):
        code = example_of(name, cells)
        parts += [
            ".. rubric:: Example",
            f".. code-block:: python\n\n{textwrap.indent(code, '   ')}",
        ]
        parts.append(output_of(code, folder / f"{name}.png"))
    if own := members(found):
        parts.append(".. rubric:: Members")
        parts.append(
            ".. autosummary::\n   :nosignatures:\n" + "".join(f"\n   ~{path}.{k}" for k in own)
        )
        parts.append(".. toctree::\n   :hidden:\n" + "".join(f"\n   {name}.{k}" for k in own))
    (folder / f"{name}.rst").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    for member in own:
        page(f"{path}.{member}", f"{name}.{member}", cells, folder)


def write(folder):
    matplotlib.use("agg")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    cells = examples()
    for path in public_names():
        page(path, path.rpartition(".")[2], cells, folder)
