"""Mathematics in users' labels, written as `$p_T$` or in ROOT's TLatex as `p_{T}` and `#eta`.

Both are first brought to one form, text with TeX between dollar signs. What does not parse
stays as it was typed.
"""

from __future__ import annotations

import re
from functools import lru_cache

from histgof.display.text import printable

# Beyond these no label is meant as a formula, and matplotlib's parser can take minutes.
_LONGEST_FORMULA = 300
_DEEPEST_BRACES = 4

_FORMULA = re.compile(r"(?<!\\)\$(.+?)(?<!\\)\$")
_PRICES = re.compile(r"\$\d[^$]*\$\d")
_ROOT_CONSTRUCT = re.compile(r"#([A-Za-z]+)|[_^](?=\{)")
_TEX_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.")
_UNIT = re.compile(
    r"(.*?)\s*\[([^][\d][^][]*)\]|(.*?)\s+(?:\(|/ )([kMGT]?eV[^()]*|[cmμn]?m|[mμnp]?s|m?rad)\)?"
)

_ROOT_NAMES = {"it": "mathit", "bf": "mathbf", "GT": "rangle", "LT": "langle", "upoint": "cdot"}
_ACCENTS = {"bar": "\u0304", "overline": "\u0304", "hat": "\u0302", "tilde": "\u0303"}
_ACCENTS |= {"vec": "\u20d7", "dot": "\u0307"}
_FONTS = {"mathrm", "mathit", "mathbf", "mathcal", "mathsf", "text", "operatorname"}
_ARGUMENTS = dict.fromkeys([*_ACCENTS, *_FONTS, "sqrt"], 1) | {"frac": 2}
_SPELLED = dict.fromkeys([",", ";", ":", " ", "quad"], " ")
_SPELLED |= dict.fromkeys(["!", "rm", "it", "bf", "left", "right"], "")
_SPELLED |= {word: word for word in ("sin", "cos", "tan", "cot", "log", "ln", "exp", "min", "max")}
_SMALL = {
    "_": dict(zip("0123456789+-", "₀₁₂₃₄₅₆₇₈₉₊₋", strict=True)),
    "^": dict(zip("0123456789+-∘*′", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻°*′", strict=True)),
}


def typeset(label: str, longest: int = _LONGEST_FORMULA) -> str:
    r"""`label` as a string that matplotlib can always draw, cut to `longest` characters.

    >>> print(typeset("p_{T} [GeV]"), typeset(r"$\nosuch$"))
    p$_{\mathrm{T}}$ [GeV] \$\nosuch\$
    """
    from matplotlib.mathtext import MathTextParser

    plain = readable(label)
    if len(plain) > longest:
        # Long names, such as those of systematics, often differ only at their ends.
        return (plain[: longest // 2] + "…" + plain[-((longest - 1) // 2) :]).replace("$", r"\$")
    try:
        tex = _as_tex(printable(label))
        if _FORMULA.search(tex):
            width, height, *_ = MathTextParser("path").parse(tex)
            # Commands such as \hspace can make a formula larger than any figure.
            if 0 < width < 20 * longest and height < 100:
                return tex
    except (ValueError, RecursionError):
        pass
    return printable(label).replace("$", r"\$")


@lru_cache(maxsize=1024)
def readable(label: str) -> str:
    """`label` with its mathematics in Unicode, for terminals and web pages.

    >>> readable("#Delta#eta, $p_T$ and fb^{-1}")
    'Δη, p_T and fb⁻¹'
    """
    label = printable(label)
    try:
        return _FORMULA.sub(lambda formula: _unicode(formula[1]), _as_tex(label))
    except (ValueError, RecursionError):
        return label


def split_unit(title: str) -> tuple[str, str]:
    """The quantity and the unit in the title of an axis, as in "m [GeV]" or "m (GeV)"."""
    match = _UNIT.fullmatch(title) if len(title) <= _LONGEST_FORMULA else None
    if not match or (unit := match[2] or match[4]).count("$") % 2:
        return title, ""
    return match[1] or match[3] or "", unit


def _as_tex(label: str) -> str:
    """`label` with any TLatex turned into TeX. Raises ValueError unless it can hold formulas."""
    depth = 0
    for brace in re.findall("[{}]", label):
        depth += 1 if brace == "{" else -1
        if depth > _DEEPEST_BRACES:
            raise ValueError("The braces are nested too deeply.")
    if len(label) > _LONGEST_FORMULA or _PRICES.search(label):
        raise ValueError("This is prose.")
    pieces = _FORMULA.split(label)  # text and formulas by turns
    if any("$" in piece for piece in pieces):
        raise ValueError("A formula is not closed.")
    tex = "".join(f"${x}$" if i % 2 else _from_root(x, "$") for i, x in enumerate(pieces))
    # Neighbouring constructs share one formula, so that a subscript meets its superscript.
    return tex.replace("$$", "")


def _from_root(text: str, delimiter: str) -> str:
    """TLatex as TeX. Each construct goes between a pair of `delimiter`, if outside a formula."""

    def plain(words: str) -> str:
        return words if delimiter else re.sub(r"([ #%_])", r"\\\1", words)

    text = re.sub(r"#(?:font|color|scale)\[[^]]*\]", "#mathrm", text)
    tex = ""
    while match := _ROOT_CONSTRUCT.search(text):
        tex += plain(text[: match.start()])
        construct, text = _root_construct(match[0], text[match.end() :])
        tex += f"{delimiter}{construct}{delimiter}" if construct else plain(match[0])
    return tex + plain(text)


def _root_construct(opening: str, rest: str) -> tuple[str, str]:
    """The TeX of the construct that begins with `opening`, or "" if it is none; and the rest."""
    name = opening.removeprefix("#")
    name = _ROOT_NAMES.get(name, name)
    if name in _SMALL or name in _ARGUMENTS:
        if not rest.startswith("{"):
            return "", rest
        tex = name if name in _SMALL else f"\\{name}"
        for _ in range(_ARGUMENTS.get(name, 1)):
            argument, rest = _braced(rest)
            inner = _from_root(argument, "")
            tex += f"{{{inner}}}" if name in _FONTS else f"{{\\mathrm{{{inner}}}}}"
        return tex, rest
    # A symbol may run into the next letter, as in #DeltaR. But #muons is a number of muons.
    for end in range(len(name), 1, -1):
        if _symbol(name[:end]) and not re.match("[a-z]{2}", name[end:]):
            return f"{{\\{name[:end]}}}", name[end:] + rest
    return "", rest


def _braced(text: str) -> tuple[str, str]:
    """What is inside the braces that open `text`, and what follows them."""
    depth = 0
    for end, char in enumerate(text):
        depth += (char == "{") - (char == "}")
        if depth == 0 and end:
            return text[1:end], text[end + 1 :]
        if depth <= 0:
            break
    raise ValueError("A brace is not closed.")


def _symbol(name: str) -> str:
    from matplotlib.mathtext import get_unicode_index

    try:
        return chr(get_unicode_index(f"\\{name}"))
    except ValueError:
        return ""


def _unicode(tex: str) -> str:
    words = ""
    while tex:
        word, tex = _next_in_unicode(tex)
        words += word
    return words


def _next_in_unicode(tex: str) -> tuple[str, str]:
    """The first element of a formula in Unicode, and the rest of the formula."""
    if tex.startswith("{"):
        group, rest = _braced(tex)
        return _unicode(group), rest
    match = _TEX_TOKEN.match(tex)
    if not match or match[0] == "}":
        raise ValueError("An argument is missing.")
    token, rest = match[0], tex[match.end() :]
    if token in _SMALL:
        script, rest = _next_in_unicode(rest)
        if set(script) <= set(_SMALL[token]):
            return "".join(_SMALL[token][char] for char in script), rest
        return token + _grouped(script), rest
    if not token.startswith("\\"):
        return token.replace("~", " "), rest
    name, arguments = token[1:], []
    for _ in range(_ARGUMENTS.get(name, 0)):
        argument, rest = _next_in_unicode(rest.lstrip())
        arguments.append(argument)
    return _command_in_unicode(name, arguments), rest


def _command_in_unicode(name: str, arguments: list[str]) -> str:
    if name in _ACCENTS:
        return arguments[0] + _ACCENTS[name]
    if name in _FONTS:
        return arguments[0]
    if name == "sqrt":
        return "√" + _grouped(arguments[0])
    if name == "frac":
        return "/".join(map(_grouped, arguments))
    if name in _SPELLED:
        return _SPELLED[name]
    if symbol := _symbol(name) if name.isalpha() else name:
        return symbol
    raise ValueError(f"\\{name} is unknown.")


def _grouped(text: str) -> str:
    return f"({text})" if len(text) > 1 and re.search("[-+/ ]", text) else text
