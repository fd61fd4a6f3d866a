import ast
from importlib import import_module
from pathlib import Path

import bayeskrig as bk


def test_each_name_is_the_one_that_type_checkers_see():
    block = next(n for n in ast.parse(Path(bk.__file__).read_text()).body if isinstance(n, ast.If))
    homes = {alias.name: line.module for line in block.body for alias in line.names}
    assert sorted(homes) == sorted(bk.__all__)
    for name, module in homes.items():
        assert getattr(bk, name) is getattr(import_module(module), name), name
