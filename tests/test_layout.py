"""The packages' shape. `make lint` checks that their imports run one way."""

from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pkgutil import resolve_name

import grimp
import pytest


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("bayeskrig", "blackbox", cache_dir=None)


def test_no_modules_import_each_other_in_a_circle(graph):
    """Imports inside functions count, and so do those that are only for types."""
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(graph.modules)


def test_no_folder_is_a_heap(graph):
    files = [name for name in graph.modules if not graph.find_children(name)]
    assert max(Counter(name.rpartition(".")[0] for name in files).values()) <= 15


@pytest.mark.parametrize(
    "path",
    [
        "analog:Analog",
        "bmi:Bmi",
        "convection_diffusion:ConvectionDiffusion",
        "executable:Executable",
        "fenicsx:Fenicsx",
        "heat:Heat",
        "precomputed:Precomputed",
    ],
)
def test_the_entry_points_of_an_older_install_still_load(path):
    assert resolve_name(f"blackbox.{path}") is resolve_name(f"blackbox.models.{path}")


def test_the_packages_that_the_first_release_named_still_import():
    names = "api cli decide filter io kriging report scenarios sparse twins"
    assert all(import_module(f"bayeskrig.{name}").__doc__ for name in names.split())
