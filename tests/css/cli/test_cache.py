import os

import pytest

from css.__main__ import _keep_programs


@pytest.mark.parametrize(
    ("variables", "chosen"),
    [
        ({}, "on"),
        ({"FGRAPH_CACHE": "off"}, "off"),
        ({"CSS_BP_CACHE": "kept"}, "kept"),
        ({"JAX_COMPILATION_CACHE_DIR": "own"}, "off"),
    ],
)
def test_the_commands_keep_their_programs_unless_told_otherwise(monkeypatch, variables, chosen):
    monkeypatch.setattr(os, "environ", dict(variables))
    _keep_programs()
    assert os.environ["FGRAPH_CACHE"] == chosen
