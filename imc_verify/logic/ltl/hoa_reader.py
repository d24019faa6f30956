"""Read the Hanoi Omega-Automata format (HOA), versions 1 and 1.1: https://adl.github.io/hoaf/."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from imc_verify.errors import InputError, UnsupportedError
from imc_verify.language.expression.tree import Source
from imc_verify.logic.ltl.conditions import Condition, joined
from imc_verify.logic.ltl.effort import MAX_STATES
from imc_verify.logic.ltl.hoa import Edge, HoaAutomaton
from imc_verify.support.text import counted

MAX_NESTING = 100
MAX_CHARACTERS = 20_000_000
MAX_SETS = 200
"""Of propositions, and of acceptance sets."""

_STRING = re.compile(r'"(?:\\.|[^\\"])*+"', re.DOTALL)
_NUMBER = re.compile("0|[1-9][0-9]{0,9}")
_IDENTIFIER = re.compile(r"[A-Za-z_][\w.-]*+", re.ASCII)
"""Version 1.1 added the dot."""
_ALIAS = re.compile(r"@[\w.-]++", re.ASCII)
_TOKEN = re.compile(
    rf"\s*+(/\*|{_STRING.pattern}|--[A-Z]+--|[0-9]++|{_IDENTIFIER.pattern}:?|{_ALIAS.pattern}|\S|\Z)",
    re.DOTALL | re.ASCII,
)
_COMMENT = re.compile(r"/\*|\*/")
_VERSION = re.compile(r"v1(\.[0-9]+)?")
"""A minor version only adds syntax and headers, and those that are unknown here are refused."""
_REPEATABLE = ("Start:", "Alias:", "properties:")


def read_hoa(source: Source) -> HoaAutomaton:
    """Read the one automaton of a text."""
    if len(source.text) > MAX_CHARACTERS:
        cause = f"the automaton is too large: the limit is {MAX_CHARACTERS:,} characters"
        raise InputError(cause, source.locate(0))
    return _Reader(source).read()


def _tokens(source: Source) -> Iterator[tuple[str, int]]:
    """Yield each token with its offset, and then empty ones. Comments nest."""
    position = 0
    while match := _TOKEN.match(source.text, position):
        position, depth = match.end(), int(match[1] == "/*")
        if match[1] == "--ABORT--":
            cause = 'the tool that wrote this automaton abandoned it with "--ABORT--"'
            raise InputError(cause, source.locate(match.start(1)))
        if not depth:
            yield match[1], match.start(1)
        while depth:
            mark = _COMMENT.search(source.text, position)
            if mark is None:
                raise InputError("this comment is never closed", source.locate(match.start(1)))
            position, depth = mark.end(), depth + (1 if mark[0] == "/*" else -1)


class _Reader:
    def __init__(self, source: Source) -> None:
        self._tokens, self._automaton = _tokens(source), HoaAutomaton(source)
        self._word, self._offset = next(self._tokens)
        self._aliases: dict[str, Condition] = {}
        self._headers = {"HOA:"}
        self._state_count: int | None = None
        self._mentions: dict[int, int] = {}
        """Where each state is first named. Headers come in any order, so these are checked last."""
        self._greatest_proposition = -1, 0

    def read(self) -> HoaAutomaton:
        self._expect("HOA:")
        if _IDENTIFIER.fullmatch(self._word) and not _VERSION.fullmatch(self._word):
            cause = f'the version "{self._word:.40}" of HOA is not supported, only v1 and v1.1'
            raise self._unsupported(cause, self._offset)
        self._matching(_VERSION, 'a version, such as "v1"')
        while self._word[1:].endswith(":") and self._word != "State:":
            self._header()
        if self._word == "--BODY--" and self._automaton.acceptance is None:
            raise self._expected('"Acceptance:"')
        self._expect("--BODY--")
        while self._accept("State:"):
            self._state()
        end = self._offset
        self._expect("--END--")
        if self._word:
            raise self._expected("the end of the file, after one automaton")
        self._check_states(end)
        number, offset = self._greatest_proposition
        if number >= len(self._automaton.propositions):
            raise self._error(f'"AP:" does not declare a proposition {number}', offset)
        return self._automaton

    def _check_states(self, end: int) -> None:
        """The body must list every state, up to the declared number or else the greatest named."""
        count = self._state_count
        if count is None:
            count = max(self._mentions, default=-1) + 1
        for state, offset in self._mentions.items():
            if state >= count:
                cause = f'expected a state below {count:,}, as "States:" says, but found {state}'
                raise self._error(cause, offset)
        for state in range(count):
            if state not in self._automaton.edges:
                cause = (
                    f'the state {state} is not listed; even without edges it needs "State: {state}"'
                )
                raise self._error(cause, self._mentions.get(state, end))

    def _header(self) -> None:
        automaton, offset, name = self._automaton, self._offset, self._take()
        if name in self._headers and name not in _REPEATABLE:
            raise self._error(f'the header "{name:.40}" is given twice', offset)
        self._headers.add(name)
        if name == "States:":
            self._state_count = self._number("a number of states", MAX_STATES + 1)
        elif name == "Start:":
            start = self._target()
            if automaton.start not in (None, start):
                cause = "the automaton must be deterministic, but it has several initial states"
                raise self._unsupported(cause, offset)
            automaton.start = start
        elif name == "AP:":
            self._propositions(offset)
        elif name == "Alias:":
            offset, alias = self._offset, self._matching(_ALIAS, "an alias, such as @a")
            if alias in self._aliases:
                raise self._error(f"the alias {alias:.40} is defined twice", offset)
            self._aliases[alias] = self._formula(self._label_leaf)
        elif name == "Acceptance:":
            automaton.set_count = self._number("a number of acceptance sets", MAX_SETS + 1)
            automaton.acceptance = self._formula(self._acceptance_leaf)
        elif name[0].isupper():  # By the format, only such a header can change the meaning.
            raise self._unsupported(f'the header "{name:.40}" is not supported', offset)
        else:
            self._remark(name)

    def _propositions(self, header: int) -> None:
        count = self._number("a number of propositions", MAX_SETS + 1)
        names: list[str] = []
        while self._word.startswith('"') and len(names) <= count:
            offset, name = self._offset, self._string()
            if name in names:
                raise self._error(f'the proposition "{name:.40}" is declared twice', offset)
            names.append(name)
        if len(names) != count:
            found = "more" if len(names) > count else len(names)
            cause = f'"AP:" needs {counted(count, "name")} in double quotes, but has {found}'
            raise self._error(cause, header)
        self._automaton.propositions = names

    def _remark(self, name: str) -> None:
        """Check the form of a header that has no effect on the meaning."""
        if name in ("name:", "tool:"):
            self._string()
            if name == "tool:" and self._word.startswith('"'):
                self._string()
        elif name == "properties:":
            while self._accept("!") or _IDENTIFIER.fullmatch(self._word):
                self._matching(_IDENTIFIER, "a property")
        else:
            forms = [_IDENTIFIER, _NUMBER]
            if name == "acc-name:":
                self._matching(_IDENTIFIER, "the name of an acceptance condition")
            else:
                forms.append(_STRING)
            while any(form.fullmatch(self._word) for form in forms):
                self._take()

    def _state(self) -> None:
        shared, offset = self._label(), self._offset
        state = self._state_number()
        if state in self._automaton.edges:
            raise self._error(f"the state {state} is listed twice", offset)
        if self._word.startswith('"'):
            self._string()
        sets, edges = self._sets(), []
        while self._word == "[" or self._word[:1].isdigit():
            at, label = self._offset, self._label()
            if label is not None and shared is not None:
                raise self._error("a state with a label must have edges without one", at)
            label = shared if label is None else label
            edges.append(Edge(label, self._target(), sets | self._sets(), at))
        if any(edge.label is None for edge in edges):
            edges = self._implicitly_labelled(edges, offset)
        self._automaton.edges[state] = edges

    def _implicitly_labelled(self, edges: list[Edge], offset: int) -> list[Edge]:
        """Edge i is for the valuation in which proposition k is bit k of i."""
        count = len(self._automaton.propositions)
        if len(edges) != 2**count or any(edge.label is not None for edge in edges):
            raise self._error(f"a state needs labels on all edges, or 2^{count} without", offset)
        literals = [(("!", ("AP", k)), ("AP", k)) for k in range(count)]
        return [
            edge._replace(label=joined("&", (literals[k][place >> k & 1] for k in range(count))))
            for place, edge in enumerate(edges)
        ]

    def _target(self) -> int:
        state = self._state_number()
        if self._word == "&":
            raise self._unsupported("alternating automata are not supported", self._offset)
        return state

    def _state_number(self) -> int:
        offset, state = self._offset, self._number("a state", MAX_STATES)
        self._mentions.setdefault(state, offset)
        return state

    def _sets(self) -> frozenset[int]:
        sets = []
        if self._accept("{"):
            while not self._accept("}"):
                sets.append(self._number("an acceptance set", self._automaton.set_count))
        return frozenset(sets)

    def _label(self) -> Condition:
        if not self._accept("["):
            return None
        label = self._formula(self._label_leaf)
        self._expect("]")
        return label

    def _formula(self, leaf: Callable[[int], Condition], depth: int = 0) -> Condition:
        terms = [[self._operand(leaf, depth)]]
        while self._word in ("&", "|"):
            if self._take() == "|":
                terms.append([])
            terms[-1].append(self._operand(leaf, depth))
        return joined("|", (joined("&", term) for term in terms))

    def _operand(self, leaf: Callable[[int], Condition], depth: int) -> Condition:
        if depth > MAX_NESTING:
            raise self._error(f"nested too deeply: the limit is {MAX_NESTING} levels", self._offset)
        if self._word in ("t", "f"):
            return self._take() == "t"
        if not self._accept("("):
            return leaf(depth)
        inner = self._formula(leaf, depth + 1)
        self._expect(")")
        return inner

    def _label_leaf(self, depth: int) -> Condition:
        if self._accept("!"):
            label = self._operand(self._label_leaf, depth + 1)
            return label[1] if isinstance(label, tuple) and label[0] == "!" else ("!", label)
        if self._word in self._aliases:
            return self._aliases[self._take()]
        offset, number = self._offset, self._number("a known alias or a proposition", MAX_SETS)
        self._greatest_proposition = max(self._greatest_proposition, (number, offset))
        return "AP", number

    def _acceptance_leaf(self, depth: int) -> Condition:
        if self._word not in ("Inf", "Fin"):
            raise self._expected("Inf or Fin")
        kind = self._take()
        self._expect("(")
        colour = self._accept("!") + 2 * self._number("a set", self._automaton.set_count)
        self._expect(")")
        return kind, colour

    def _number(self, role: str, limit: int) -> int:
        if re.match("0[0-9]", self._word):
            raise self._error("a number must not have a leading zero", self._offset)
        if not _NUMBER.fullmatch(self._word) or int(self._word) >= limit:
            raise self._expected(f"{role} below {limit:,}")
        return int(self._take())

    def _string(self) -> str:
        return re.sub(r"\\(.)", r"\1", self._matching(_STRING, "a name in double quotes")[1:-1])

    def _matching(self, form: re.Pattern[str], role: str) -> str:
        if not form.fullmatch(self._word):
            raise self._expected(role)
        return self._take()

    def _take(self) -> str:
        word, (self._word, self._offset) = self._word, next(self._tokens)
        return word

    def _accept(self, word: str) -> bool:
        return self._word == word and bool(self._take())

    def _expect(self, word: str) -> None:
        if not self._accept(word):
            raise self._expected(f'"{word}"')

    def _expected(self, what: str) -> InputError:
        found = f'"{self._word:.40}"' if self._word else "the end of the file"
        return self._error(f"expected {what}, but found {found}", self._offset)

    def _error(self, cause: str, offset: int) -> InputError:
        return InputError(cause, self._automaton.source.locate(offset))

    def _unsupported(self, cause: str, offset: int) -> UnsupportedError:
        return UnsupportedError(cause, self._automaton.source.locate(offset))
