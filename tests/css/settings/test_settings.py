import inspect
import json
import pydoc

import numpy as np
import pytest

import css
from css._settings.names import keywords
from css._settings.settings import Settings


@pytest.mark.parametrize("function", [css.compile, css.compile_matrix, css.compile_dem, css.SinterDecoder])
def test_help_shows_the_keywords_with_their_defaults(function):
    assert inspect.signature(function).parameters["max_iter"].default == 100
    assert "damping=0.0" in (text := pydoc.render_doc(function)) and "damping: the share" in text


def test_a_keyword_of_another_compiler_is_refused_by_name():
    with pytest.raises(TypeError, match="decision is not a setting"):
        css.compile_matrix([[1]], 0.1, decision="joint")


def test_numpy_scalars_and_whole_numbers_are_stored_as_the_plain_values_are():
    odd = Settings(
        max_iter=np.int8(5), early_stop=np.False_, scale=2, clip=np.float32(4), damping=np.array(0)
    )
    plain = Settings(max_iter=5, early_stop=False, scale=2.0, clip=4.0)
    assert json.dumps(odd.stored()) == json.dumps(plain.stored())


def test_stored_settings_come_back_through_json():
    settings = Settings(graph="joint", relay=css.Relay(strengths=(0, 0.5)), osd=css.OSD(), rule="min_sum")
    assert Settings(**keywords(json.loads(json.dumps(settings.stored())), {})) == settings
    assert settings.name == "joint+min_sum+relay+osd0+relay_strengths=0.0:0.5"
