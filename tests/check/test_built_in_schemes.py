import pytest

from wmbench import check_scheme
from wmbench.plugins.registry import installed

BUILT_IN = [
    name
    for name, plugin in installed().plugins["scheme"].items()
    if installed().is_built_in(plugin) and name == plugin.name
]


def test_every_plugin_loaded():
    assert installed().problems == []
    assert "trellis" in BUILT_IN


@pytest.mark.parametrize("name", BUILT_IN)
def test_it_conforms(name):
    check_scheme(name)
