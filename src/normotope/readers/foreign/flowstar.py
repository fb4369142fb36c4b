"""Flow* model files, as versions 1.2 to 2.1 read them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from fractions import Fraction

from normotope.errors import InputError
from normotope.readers.foreign.automaton import MAX_JUMPS, MAX_MODES, Automaton, Jump, Mode
from normotope.readers.foreign.bounds import bound_jumps, bound_time
from normotope.readers.foreign.cursor import COMPARISONS, Cursor
from normotope.readers.foreign.recognition import without_comments
from normotope.readers.foreign.relations import Relation, decimal
from normotope.readers.foreign.start import Start, set_start

_SCHEMES = (
    *("poly ode 1", "poly ode 2", "poly ode 3", "poly ode", "nonpoly ode"),
    *("linear ode", "lti ode", "ode"),
)
# Flow* takes the sign for a part of the number, so that -2^2 is 4.
_SIGNED_BASE = re.compile(r"[-+*/({=]\s*-[0-9.]+(?:e[+-]?[0-9]+)?\s*\^")
# It also drops an exponent's fraction, so that x^0.5 is 1.
_BROKEN_POWER = re.compile(r"\^\s*-?[0-9]*\.0*[1-9]")


def read_flowstar(text: str) -> Automaton:
    text = without_comments(text)
    for pattern, advice in (
        (_SIGNED_BASE, "-2^2; write (-2)^2 or -(2^2)"),
        (_BROKEN_POWER, "x^0.5, as Flow* drops the fraction; write sqrt(x) or exp(0.5*log(x))"),
    ):
        if found := pattern.search(text):
            line = text.count("\n", 0, found.end()) + 1
            raise InputError(f"line {line}: tools differ on {advice}")
    return _Reader(text).read()


class _Reader:
    def __init__(self, text: str) -> None:
        self.cursor, self.automaton = Cursor(text), Automaton(text)
        self.names: dict[str, str] = {}
        self.cursor.meaning, self.cursor.known = self.names.get, self.automaton.known
        self.is_hybrid = False
        self.cap: tuple[int, str] | None = None

    def read(self) -> Automaton:
        cursor, automaton = self.cursor, self.automaton
        self.is_hybrid = cursor.accept("hybrid reachability")
        if not self.is_hybrid:
            cursor.expect("continuous reachability")
        cursor.expect("{")
        cursor.expect("state var")
        automaton.states += self._declarations()
        for _ in self._block("par") if cursor.next.text.lower() == "par" else ():
            name = self._declare()
            cursor.expect("=")
            automaton.known[name] = cursor.number()
        self._settings()
        if self.is_hybrid:
            self._modes()
            self._jumps()
        else:
            automaton.modes["flow"] = Mode(self._dynamics())
        self._initial_set()
        cursor.expect("}")
        if cursor.accept("unsafe"):
            cursor.accept("set")
            self._unsafe_set()
        if cursor.next.kind != "end":
            cursor.unexpected("'unsafe' or the end of the file")
        bound_time(automaton)
        if self.cap:
            bound_jumps(automaton, *self.cap)
        if automaton.disturbances:
            automaton.notes.append(
                "each interval coefficient is a disturbance, free to vary in time"
            )
        return automaton

    def _block(self, keyword: str = "") -> Iterator[None]:
        """Yield before each item between braces."""
        self.cursor.expect(keyword)
        self.cursor.expect("{")
        while not self.cursor.accept("}"):
            if self.cursor.next.kind == "end":
                self.cursor.unexpected("'}'")
            yield

    def _declare(self) -> str:
        if self.cursor.next.text in self.names:
            self.cursor.fail(f"{self.cursor.next.text!r} is declared twice")
        written = self.cursor.name("a name")
        self.names[written] = self.automaton.declare(written)
        return self.names[written]

    def _declarations(self) -> list[str]:
        names = [self._declare()]
        while self.cursor.accept(","):
            names.append(self._declare())
        return names

    def _skip_block(self) -> None:
        self.cursor.expect("{")
        depth = 1
        while depth:
            if self.cursor.next.kind == "end":
                self.cursor.unexpected("'}'")
            depth += {"{": 1, "}": -1}.get(self.cursor.take().text, 0)

    def _settings(self) -> None:
        cursor, where = self.cursor, self.cursor.where
        for _ in self._block("setting"):
            if cursor.next.text == "{":
                self._skip_block()
            elif cursor.peek(1).kind != "name" and cursor.peek(1).text not in (",", "}"):
                if cursor.accept("time"):  # Elsewhere it is a state to plot, or the output's name.
                    self.automaton.set_horizon(*self._setting(bool(self.automaton.horizon)))
                else:
                    cursor.take()
            elif cursor.accept("max jumps"):
                cap, line = self._setting(self.cap is not None)
                if cap < 0 or cap.denominator != 1:
                    raise InputError(f"{line}: max jumps must be a whole number, 0 or more")
                self.cap = int(cap), line
            else:
                cursor.take()
        if not self.automaton.horizon:
            raise InputError(f"{where}: the settings give no horizon; add one, as in 'time 10'")
        self.automaton.notes.append(
            "Flow*'s solver settings (steps, orders, remainders, aggregation, plots) are ignored"
        )

    def _setting(self, is_repeated: bool) -> tuple[Fraction, str]:
        if is_repeated:
            self.cursor.fail("this setting is given twice; keep one")
        where, value = self.cursor.where, self.cursor.number()
        if self.cursor.next.kind != "name" and self.cursor.next.text != "}":
            self.cursor.unexpected("the next setting")
        return value, where

    def _dynamics(self) -> dict[str, str]:
        cursor, where = self.cursor, self.cursor.where
        is_timed = cursor.accept("ltv ode")
        if not is_timed and not any(map(cursor.accept, _SCHEMES)):
            cursor.unexpected("equations, as in 'poly ode 1' or 'nonpoly ode'")
        if cursor.peek(1).kind == "number":  # How many remainders Flow* keeps symbolic.
            self._skip_block()
        if cursor.peek(1).text == "time" and cursor.peek(2).text == "-":
            cursor.fail(
                "time-inv and time-var uncertainties are not supported; "
                "write an interval such as [-1, 1] in the place of each"
            )
        meaning = self.names | {"t": "t"} if is_timed else self.names
        if is_timed and (self.is_hybrid or "t" in self.names):
            cursor.fail("t has two readings in this 'ltv ode'; use 'nonpoly ode' and a clock")
        equations = self._equations("w", "=", meaning.get)
        self._default([each for each in self.automaton.states if each not in equations], where, "'")
        return {state: equations.get(state, "0") for state in self.automaton.states}

    def _default(self, states: list[str], where: str, prime: str = "") -> None:
        if states:
            listed = ", ".join(state + prime for state in states)
            self.automaton.cautions.append(f"{where}: nothing is given for {listed}, so 0 is used")

    def _equations(
        self, stem: str, sign: str, meaning: Callable[[str], str | None]
    ) -> dict[str, str]:
        cursor, equations = self.cursor, dict[str, str]()
        self.automaton.begin(stem)
        cursor.meaning, cursor.any_of = meaning, self.automaton.any_of
        for _ in self._block():
            state = self._state(equations)
            cursor.expect("'")
            cursor.expect(sign)
            equations[state] = cursor.expression()
        cursor.meaning, cursor.any_of = self.names.get, None
        return equations

    def _state(self, given: dict[str, str] | set[str]) -> str:
        state = self.names.get(self.cursor.next.text)
        if state is None or state not in self.automaton.states:
            self.cursor.unexpected("a state variable")
        if state in given:
            self.cursor.fail(f"{self.cursor.next.text!r} is given twice; keep one")
        self.cursor.take()
        return state

    def _modes(self) -> None:
        cursor, modes = self.cursor, self.automaton.modes
        for _ in self._block("modes"):
            if cursor.next.text in modes:
                cursor.fail(f"the mode {cursor.next.text!r} is declared twice")
            if len(modes) == MAX_MODES:
                cursor.fail(f"past the limit of {MAX_MODES} modes")
            name = cursor.name("the name of a mode")
            if cursor.accept("setting"):
                self._skip_block()
            cursor.expect("{")
            modes[name] = Mode(
                self._dynamics(), self._constraints() if cursor.accept("inv") else []
            )
            cursor.expect("}")

    def _mode(self) -> str:
        if self.cursor.next.text not in self.automaton.modes:
            self.cursor.unexpected("a declared mode")
        return self.cursor.take().text

    def _jumps(self) -> None:
        cursor = self.cursor
        for count, _ in enumerate(self._block("jumps")):
            if count == MAX_JUMPS:
                cursor.fail(f"past the limit of {MAX_JUMPS} jumps")
            source = self._mode()
            if not cursor.accept("- >"):
                cursor.expect("->")
            target = self._mode()
            cursor.expect("guard")
            guard = self._constraints()
            cursor.expect("reset")
            assigned = self._equations("r", ":=", self.names.get)
            reset = {state: value for state, value in assigned.items() if value != state}
            self.automaton.modes[source].jumps.append(Jump(target, guard, reset))
            if cursor.accept("parallelotope aggregation") or cursor.accept("interval aggregation"):
                while cursor.next.text == "{":
                    self._skip_block()

    def _constraints(self) -> list[Relation]:
        cursor, relations = self.cursor, []
        for _ in self._block():
            where, left = cursor.where, cursor.expression()
            if cursor.accept("in"):
                relations += self._within(left)
            elif cursor.next.text in COMPARISONS:
                sign = "==" if (sign := cursor.take().text) == "=" else sign
                relations.append(Relation(left, sign, self._bound(), where))
            else:
                cursor.unexpected("<=, >=, = or 'in'")
        return relations

    def _within(self, left: str) -> list[Relation]:
        where, (low, high) = self.cursor.where, map(decimal, self.cursor.interval())
        if low == high:
            return [Relation(left, "==", low, where)]
        return [Relation(left, ">=", low, where), Relation(left, "<=", high, where)]

    def _bound(self) -> str:
        """Nothing separates constraints, so ``x <= 1 -y <= 2`` is two: a bound is one number."""
        cursor, start = self.cursor, self.cursor.position
        text, last = cursor.expression(), cursor.next
        if last.text not in (*COMPARISONS, "in"):
            return text
        cursor.position = start
        text = "-" * cursor.accept("-") + cursor.operand()
        if cursor.next.text != "-" or cursor.peek(-1).line == cursor.next.line != last.line:
            cursor.fail("cannot tell where this constraint ends; give it one number as its bound")
        return text

    def _initial_set(self) -> None:
        cursor, where = self.cursor, self.cursor.where
        cursor.expect("init")
        if self.is_hybrid:
            starts = [Start(self._mode(), self._initial_part()) for _ in self._block()]
        elif cursor.peek(1).text == "{":
            starts = [Start("flow", self._initial_part()) for _ in self._block()]
        else:
            starts = [Start("flow", self._initial_part())]
        set_start(self.automaton, starts, where)

    def _initial_part(self) -> list[Relation]:
        """Intervals, or a Taylor model: each state as a polynomial of further variables."""
        cursor, where = self.cursor, self.cursor.where
        relations, given, symbols = [], set[str](), []
        for _ in self._block():
            if cursor.accept("tm var"):
                symbols += self._declarations()
            elif self.names.get(cursor.next.text) in symbols:
                symbol = cursor.operand()
                cursor.expect("in")
                relations += self._within(symbol)
            else:
                given.add(state := self._state(given))
                if symbols and cursor.accept("="):
                    relations += self._taylor_model(state)
                else:
                    cursor.expect("in")
                    relations += self._within(state)
        for written in [written for written, name in self.names.items() if name in symbols]:
            del self.names[written]
        self._default(
            missing := [each for each in self.automaton.states if each not in given], where
        )
        return relations + [Relation(state, "==", "0", where) for state in missing]

    def _taylor_model(self, state: str) -> list[Relation]:
        where, relations = self.cursor.where, []

        def remainder(low: Fraction, high: Fraction) -> str:
            name = self.automaton.fresh("remainder")
            relations.append(Relation(name, ">=", decimal(low), where))
            relations.append(Relation(name, "<=", decimal(high), where))
            return name

        self.cursor.any_of = remainder
        model = Relation(state, "==", self.cursor.expression(), where)
        self.cursor.any_of = None
        if model.rows(self.automaton.known) is None:
            raise InputError(f"{where}: an initial Taylor model must be linear; give intervals")
        return [*relations, model]

    def _unsafe_set(self) -> None:
        modes = self.automaton.modes
        if not self.is_hybrid:
            modes["flow"].avoid.append(self._constraints())
        for _ in self._block() if self.is_hybrid else ():
            mode = modes[self._mode()]
            if mode.avoid:  # Flow* would keep only the last.
                self.cursor.fail("a second unsafe set for this mode; keep one")
            mode.avoid.append(self._constraints())
