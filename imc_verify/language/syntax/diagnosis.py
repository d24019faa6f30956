"""Say in the user's words why a token does not fit."""

from __future__ import annotations

from imc_verify.errors import InputError, suggestion
from imc_verify.language.syntax.tokens import END, FUNCTIONS, Tokens

_CURLY_QUOTES = "“”„‟«»″＂"
_CURLY_PRIMES = "‘’‚‛′´`＇"
_PLAIN_SPELLINGS = {
    **dict.fromkeys("–—‐‑‒", "-"),
    **dict.fromkeys("×·", "*"),
    **{"≤": "<=", "≥": ">=", "≠": "!=", "→": "->", "⇒": "=>", "…": "..", "÷": "/"},
    **{"∧": "&", "∨": "|", "¬": "!", "~": "!", "%": "mod(a, b)", "#": "// before a comment"},
}
_DOUBLED = {"==": "=", "&&": "&", "||": "|", "**": "^", "<>": "!=", "=<": "<="}
_WORDS = {
    "NAME": "a name",
    "PRIMED": "a variable with a prime, such as x'",
    "STRING": "a name in double quotes",
    "STEPS": '"steps"',
    "REW": '"rew"',
    "MODEL_TYPE": "a model type such as dtmc",
}
_STARTS_OF_EXPRESSIONS = {
    *("NUMBER", "NAME", "STRING", "FUNCTION", "true", "false", "func", "filter"),
    *("quantile", "multi", *"(-!PRSXFGAE"),
}
_OPERATORS = {*"?|&=<>+-*/^UWR", "=>", "<=>", "!=", "<=", ">="}
_NOT_WORTH_NAMING = {"rate", "prob", END}
_DECIMAL_COMMA = "a decimal comma? Write numbers with a point, as in 0.5"


def syntax_error(
    tokens: Tokens, index: int, expected: set[str], in_model: bool, at_end: bool
) -> InputError:
    """Explain the token at `index`, where the parser takes only the kinds in `expected`."""
    wanted = _describe(expected)
    if not in_model:
        wanted = wanted.replace('";"', "the end").replace('"]" or "{"', '"]"')
    if in_model and (misspelt := _misspelt_end(tokens, index)):
        return misspelt
    if at_end:
        offset = tokens.end_of(index - 1) if index else 0
        cause = "the file ends too early (is it truncated?)" if in_model else "the text ends early"
        return InputError(f"{cause}: expected {wanted}", tokens.source.locate(offset))
    word = tokens.words[index]
    if tokens.kinds[index] == "INVALID":
        return tokens.error(_invalid(word), index)
    if (comma := _decimal_comma(tokens, index)) is not None:
        return tokens.error(f"unexpected comma: {_DECIMAL_COMMA}", comma)
    if known := _known_mistake(tokens, index, expected):
        return known
    if ";" in expected and index and tokens.begins_line(index):
        place = tokens.source.locate(tokens.end_of(index - 1))
        return InputError(f"expected {wanted} before {_quoted(word)} on a later line", place)
    keywords = [kind for kind in expected if kind.islower()]
    if "MODEL_TYPE" in expected:
        keywords += ["dtmc", "mdp", "ctmc"]
    hint = suggestion(word, keywords) if tokens.kinds[index] == "NAME" else ""
    used_as_name = "NAME" in expected and tokens.kinds[index + 1] in (":", "=", ";", "]")
    if word.isalpha() and tokens.kinds[index] != "NAME" and used_as_name:
        hint = ", which is a keyword"
    return tokens.error(f"expected {wanted}, but found {_quoted(word)}{hint}", index)


def missing_probability(tokens: Tokens, branch: int) -> InputError:
    """Return the error for one of several branches, which begins at a token."""
    cause = "this branch needs a probability, as in 0.5:(x'=1)"
    if tokens.kinds[branch - 2 : branch + 1] == [")", "+", "("]:
        cause += '; assignments that happen together are joined by "&", not "+"'
    return tokens.error(cause, branch)


def _quoted(word: str) -> str:
    shown = word if len(word) <= 40 else word[:40] + "…"
    return shown if word.startswith('"') else f'"{shown}"'


def _describe(expected: set[str]) -> str:
    kinds, phrases = expected - _NOT_WORTH_NAMING, []
    if "NUMBER" in kinds:
        kinds -= _STARTS_OF_EXPRESSIONS | {"STEPS", "REW"}
        phrases.append("an expression")
    if len(kinds & _OPERATORS) > 1 and kinds & {"?", "*", "U"}:
        kinds = kinds - _OPERATORS or kinds
    phrases += [_WORDS.get(kind, _quoted(kind)) for kind in sorted(kinds)]
    if len(phrases) > 1:
        return f"{', '.join(phrases[:-1])} or {phrases[-1]}"
    return phrases[0] if phrases else "nothing more"


def _invalid(word: str) -> str:
    if word.startswith("/*"):
        return 'this comment is never closed by "*/"; is the file truncated?'
    if word == '"':
        return "this quote is not closed on its line"
    if word in _CURLY_QUOTES:
        return f'curly quotes ({word}) are not understood; write straight quotes (")'
    if word in _CURLY_PRIMES:
        return (
            f"curly quotes ({word}) are not understood; write a straight prime (x') "
            'or straight double quotes ("name")'
        )
    if word == "'":
        return "a prime must directly follow a variable (x'), and names take double quotes"
    if word in _PLAIN_SPELLINGS:
        return f'unexpected character "{word}"; write {_PLAIN_SPELLINGS[word]}'
    shown = f'"{word}" ' if word.isprintable() else ""
    hint = "; names consist of ASCII letters, digits and _" if word.isalnum() else ""
    return f"unexpected character {shown}(U+{ord(word):04X}){hint}"


def _decimal_comma(tokens: Tokens, index: int) -> int | None:
    """Find a comma between digits at the error, or just before it as in `[0,4, 0,6]`."""
    if tokens.kinds[index] not in (",", ";"):
        return None
    for comma in (index - 2, index):
        between = comma > 0 and tokens.kinds[comma - 1 : comma + 2] == ["NUMBER", ",", "NUMBER"]
        if (
            between
            and tokens.words[comma - 1].isdigit()
            and tokens.offsets[comma + 1] - tokens.end_of(comma - 1) == 1
        ):
            return comma
    return None


def _known_mistake(tokens: Tokens, index: int, expected: set[str]) -> InputError | None:
    word, kinds = tokens.words[index], tokens.kinds
    before = tokens.words[index - 1] if index else ""
    adjacent = index > 0 and tokens.end_of(index - 1) == tokens.offsets[index]
    pair = before + word if adjacent and before + word in _DOUBLED else word
    if pair in _DOUBLED:
        return tokens.error(f'"{pair}" is not an operator here; write "{_DOUBLED[pair]}"', index)
    if word == "(" and adjacent and kinds[index - 1] == "NAME" and kinds[index + 1] != "PRIMED":
        if before in FUNCTIONS:
            cause = f"{before} is declared as a name; for the function, write func({before}, …)"
            return tokens.error(cause, index - 1)
        hint = suggestion(before, [*FUNCTIONS, "filter", "quantile", "multi"])
        hint = hint or f"; the functions are {', '.join(FUNCTIONS)}"
        return tokens.error(f'unknown function "{before}"{hint}', index - 1)
    if word in ("discount", "discountrate") and word in expected:
        return tokens.error("only C and C<=k take a discount", index)
    if word == "clock" and "bool" in expected:
        return tokens.error("clocks belong to timed automata (pta), which are not supported", index)
    if word == "?" and before == "=" and kinds[index - 2] == "NAME":
        written = tokens.words[index - 2]
        hint = suggestion(written, ["P", "Pmin", "Pmax", "R", "Rmin", "Rmax"])
        return tokens.error(f'unknown query "{written}"{hint}', index - 2)
    if (branch := _bare_branch(kinds, index)) is not None:
        return missing_probability(tokens, branch)
    advice = _advice_on_update(kinds, index, expected)
    return tokens.error(f"unexpected {_quoted(word)}: {advice}", index) if advice else None


def _bare_branch(kinds: list[str], index: int) -> int | None:
    """Return the first token of a command's branch that has no probability, near an error."""
    if kinds[index - 2 : index + 1] in (["+", "(", "PRIMED"], ["+", "true", ";"]):
        return index - 1 if kinds[index - 3] in (")", "true") and _arrow(kinds, index) else None
    if kinds[index] == ":" and kinds[index - 1] in ("+", "->"):
        return index if _arrow(kinds, index) else None
    if kinds[index - 1 : index + 1] == [")", "+"] and (arrow := _arrow(kinds, index)):
        return arrow + 1 if kinds[arrow + 1 : arrow + 3] == ["(", "PRIMED"] else None
    return None


def _arrow(kinds: list[str], index: int) -> int | None:
    """Return the arrow of the command that a token is in, if it comes before the token."""
    last = next((at for at in range(index - 1, 0, -1) if kinds[at] in ("->", ";")), 0)
    return last if kinds[last] == "->" else None


def _advice_on_update(kinds: list[str], index: int, expected: set[str]) -> str | None:
    if kinds[index - 1 : index + 1] == [")", ";"] and ":" in expected:
        return "an assignment needs a prime, as in (x'=1), and a probability needs a colon"
    if kinds[index] == "PRIMED":
        return "an assignment stands in brackets after the arrow, as in -> (x'=1)"
    return None


def _misspelt_end(tokens: Tokens, index: int) -> InputError | None:
    """Return an error if the previous token looks like a misspelt `endmodule` or `endrewards`.

    A misspelt keyword is read as a name, so the parser fails only at the token after it.
    """
    word = tokens.words[index - 1]
    if tokens.kinds[index - 1] != "NAME" or tokens.kinds[index - 2] != ";" or len(word) < 3:
        return None
    hint = suggestion(word, ["endmodule", "endrewards"])
    if hint and not ("endmodule".startswith(word) and tokens.kinds[index] == END):
        return tokens.error(f'unexpected "{word}"{hint}', index - 1)
    return None
