"""Yes-or-no statements about a run, as binary decision diagrams: two that mean the same are the same number."""

NEVER, ALWAYS = 0, 1
_MOST_STEPS = 100_000
_DEEPEST = 300


class TooIntricate(Exception):
    pass


class Logic:
    def __init__(self) -> None:
        self._choices: list[tuple[int, int, int]] = [(0, NEVER, NEVER), (0, ALWAYS, ALWAYS)]
        self._known: dict[tuple[int, int, int], int] = {}
        self._answers: dict[tuple[int, int, int], int] = {}
        self._unknowns = 0

    def unknown(self) -> int:
        """Something that only a run can tell."""
        self._unknowns += 1
        return self._choice(self._unknowns, ALWAYS, NEVER)

    def both(self, one: int, other: int) -> int:
        return self._either_way(one, other, NEVER)

    def either(self, one: int, other: int) -> int:
        return self._either_way(one, ALWAYS, other)

    def but_not(self, one: int, other: int) -> int:
        return self._either_way(other, NEVER, one)

    def implies(self, one: int, other: int) -> bool:
        return self.but_not(one, other) == NEVER

    def _either_way(self, test: int, yes: int, no: int, depth: int = 0) -> int:
        """If `test` then `yes` else `no`."""
        yes, no = ALWAYS if yes == test else yes, NEVER if no == test else no
        if test in (ALWAYS, NEVER) or yes == no:
            return no if test == NEVER else yes
        if (yes, no) == (ALWAYS, NEVER):
            return test
        if (question := (test, yes, no)) not in self._answers:
            if depth > _DEEPEST or len(self._answers) > _MOST_STEPS:
                raise TooIntricate
            top = max(self._choices[each][0] for each in question)
            tests, yeses, noes = (
                self._choices[each][1:] if self._choices[each][0] == top else (each, each) for each in question
            )
            if_so, if_not = (self._either_way(tests[way], yeses[way], noes[way], depth + 1) for way in (0, 1))
            self._answers[question] = self._choice(top, if_so, if_not)
        return self._answers[question]

    def _choice(self, unknown: int, if_so: int, if_not: int) -> int:
        if if_so == if_not:
            return if_so
        if (choice := (unknown, if_so, if_not)) not in self._known:
            self._known[choice] = len(self._choices)
            self._choices.append(choice)
        return self._known[choice]
