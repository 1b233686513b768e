from pathlib import Path

import pytest

from wmbench import Scheme, Workbench
from wmbench.check.simulation import made_up_tokenizer
from wmbench.plugins.registry import Registry


@pytest.fixture(scope="session")
def toy_file():
    return Path(__file__).with_name("toy_schemes.py")


@pytest.fixture(scope="session")
def toy_registry(toy_file):
    return Registry([toy_file])


@pytest.fixture(scope="session")
def made_up_bench():
    return Workbench.for_tokenizer(made_up_tokenizer())


@pytest.fixture(scope="session")
def bind(toy_registry, made_up_bench):
    def bound(spec, bits=4, key=b"secret"):
        return toy_registry.create(Scheme, spec).bind(bits=bits, key=key, bench=made_up_bench)

    return bound
