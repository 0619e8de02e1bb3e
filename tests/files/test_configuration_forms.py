"""The TOML configuration, in the forms that editors and people write."""

import pytest

from histgof import InputError
from histgof._util import limits
from histgof.files.settings import Settings, load_settings

CLEAN = """# Prüfung
alpha = 0.01
flow = true
ignore = ["debug", "a#b"]

[[rule]]
pattern = 'muons/*'
ratio = 1.5  # A/B
"""
SETTINGS = Settings(
    alpha=0.01, flow=True, ignore=("debug", "a#b"), rules=(("muons/*", {"ratio": 1.5}),)
)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (path := tmp_path / "c.toml").write_bytes(text.encode(encoding))
        return load_settings(path, {})

    return load


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
)
def test_encodings_and_line_ends(load, encoding):
    for line_end in ("\n", "\r\n", "\r"):
        assert load(CLEAN.replace("\n", line_end), encoding) == SETTINGS


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.01", "0,01"),
        ("0.01", ".01"),
        ("1.5", "1,5"),
        ("true", "True"),
        (" = ", "\xa0= "),
        ("'muons/*'", "‘muons/*’"),
        ('"debug", "a#b"', "“debug”, „a#b“"),
        pytest.param(CLEAN, f"```toml\n{CLEAN}```\n", id="fence"),
    ],
)
def test_slips_with_one_meaning(load, clean, typed):
    assert load(CLEAN.replace(clean, typed)) == SETTINGS


def test_text_in_straight_quotes_is_never_mended(load):
    assert load('alpha = 0,1\nignore = ["“a”\xa0b"]').ignore == ("“a”\xa0b",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alhpa = 0.1", "Did you mean alpha?"),
        ("Allow-Missing = true", "Did you mean allow_missing?"),
        ("[[rules]]\npattern = 'a'", "Did you mean rule?"),
        ("[tool.histgof]\nalpha = 0.1", "without a heading"),
        ("[[rule]]\npattern = 'a'\nignore = ['b']", "above the first [[rule]]"),
        ("pattern = 'a'", "under a [[rule]]"),
        ("\nratio = 1,234", "line 2, 'ratio = 1,234'"),
        ("alpha = 5%", "such as 0.05"),
        ("flow = yes", "true or false"),
        ("method = root", "in quotes"),
        ('ignore = ["a\\b\\c"]', "single quotes"),
        ("alpha = 0.1\nalpha = 0.2", "each setting once"),
        ("PK\x03\x04", "zip archive"),
        pytest.param("ratio = 1" + "0" * 400, "a positive number", id="large"),
        pytest.param("ratio = 0x" + "f" * 9000, "far too large", id="unprintable"),
        pytest.param("ratio = " + "9" * 9000, "far too long", id="long"),
        pytest.param("ignore = " + "[" * 9000, "deep", id="deep"),
        pytest.param("a." * 100_000 + "a = 1", "100 dots", id="dotted"),
    ],
)
def test_mistakes_are_named(load, text, message):
    with pytest.raises(InputError) as caught:
        load(text)
    assert message in str(caught.value)


def test_a_pattern_in_an_unknown_code_page_is_refused(load):
    assert load('ignore = ["µ"]', "utf-16").ignore == ("µ",)
    with pytest.raises(InputError, match=r"line 1 .* UTF-8"):
        load('ignore = ["µ"]', "cp1252")


def test_the_limit_on_size(load, monkeypatch):
    monkeypatch.setattr(limits, "MOST_TEXT_BYTES", len(CLEAN.encode()))
    assert load(CLEAN) == SETTINGS
    with pytest.raises(InputError, match="the limit for text"):
        load(CLEAN + "\n")
