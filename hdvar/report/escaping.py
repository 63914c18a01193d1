"""Keeping labels as text, in formats where text can be a command."""

import re
import unicodedata

_LATEX = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    # After a line break, LaTeX would read these as its options.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
    | {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}"}
    | {"°": r"\textdegree{}", "€": r"\texteuro{}", "£": r"\pounds{}", "‰": r"\textperthousand{}"}
    | {
        letter: rf"\{name}{{}}"
        for letter, name in zip("ßæÆœŒøØłŁı", "ss ae AE oe OE o O l L i".split(), strict=True)
    }
)
_MATH = (
    {"−": "-", "±": r"\pm", "×": r"\times", "÷": r"\div", "·": r"\cdot", "→": r"\to", "⁄": "/"}
    | {"≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "∞": r"\infty", "√": r"\surd"}
    | {"∆": r"\Delta", "λ": r"\lambda", "Λ": r"\Lambda", "ς": r"\varsigma", "ο": "o"}
    # TeX has no commands for the Greek capitals that look like Latin ones.
    | {
        greek: rf"\mathrm{{{latin}}}"
        for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)
    }
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_NUMBER = re.compile(r"-(\d+\.?\d*(e[-+]\d+)?|inf)")


def latex(text: str) -> str:
    """ASCII that pdflatex sets with no package. What it has no glyph for shows its code point."""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", one_line(text))))


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    if character in _MATH:
        return f"${_MATH[character]}$"
    if "α" <= character <= "ω" or "Α" <= character <= "Ω":
        name = unicodedata.name(character, "").split()[-1]
        return f"$\\{name.capitalize() if character.isupper() else name.lower()}$"
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base != character:
        if all(mark in _ACCENTS for mark in marks):
            written = _latex_character(base)
            for mark in marks:
                written = f"\\{_ACCENTS[mark]}{{{written}}}"
            style = unicodedata.decomposition(character).split()[0]
            script = {"<super>": "textsuperscript", "<sub>": "textsubscript"}.get(style)
            return f"\\{script}{{{written}}}" if script else written
        if not any(map(unicodedata.combining, marks)) and character < "\u2e80":
            return "".join(map(_latex_character, [base, *marks]))
    return f"{{[}}U+{ord(character):04X}{{]}}"


def one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def inert(cell: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    cell = cell.strip()
    return "'" + cell if cell.startswith(tuple("=+-@")) and not _NUMBER.fullmatch(cell) else cell
