"""The `$jobs` of Spryker's jenkins.php, worked out without running it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from qagent.cli.application.php import PhpFile
from qagent.cli.application.php_tokens import Token, split, statements, tokenize
from qagent.config.problems import Where

_JOBS = "$jobs"
_INCLUDES = ("require", "require_once", "include", "include_once")
_JUMPS = ("return", "continue", "break", "exit", "die")
_MAX_STEPS = 20_000


@dataclass
class JenkinsJob:
    values: dict[Any, Any]
    doubt: str = ""  # why Jenkins may not have it, or not like this


@dataclass
class JenkinsFile(PhpFile):
    stores: Sequence[str] = ()  # those of stores.php, where the deploy file tells them
    unread: dict[str, None] = field(default_factory=dict)  # why there may be more jobs
    _jobs: list[JenkinsJob] = field(default_factory=list)
    _steps: int = 0

    def jobs(self) -> list[JenkinsJob]:
        """Raises ConfigError."""
        self._run(tokenize(self.path), "")
        return self._jobs

    def _run(self, tokens: list[Token], doubt: str) -> None:
        for statement in statements(tokens):
            self._steps += 1
            if self._steps > _MAX_STEPS:
                self.unread[f"{self.path} takes over {_MAX_STEPS:,} steps"] = None
                return
            self._step(statement, doubt)
            opens_block = [token.text for token in statement[1:3]] == ["(", ":"]  # up to an endif
            if opens_block or _jumps(statement):
                doubt = doubt or str(self._undetermined(statement[0]))

    def _step(self, statement: list[Token], doubt: str) -> None:
        first, texts = statement[0], [token.text for token in statement]
        if texts[:3] == [_JOBS, "[", "="] and not statement[1].inside:
            self._add_all({0: self._expression(statement[3:])}, first, doubt)
        elif _extends_jobs(statement):
            for part in filter(None, split(statement[3].inside, ",")[1:]):
                self._add_all(self._expression(part), first, doubt)
        elif texts[:2] == [_JOBS, "="] and not self._jobs:
            self._add_all(self._expression(statement[2:]), first, doubt)
        elif texts[0] == "if" and set(texts) <= {"if", "elseif", "else", "(", "{"}:
            if (branch := self._branch(statement)) is not None:
                self._run(branch, doubt)
            else:
                self._run_perhaps(statement, doubt)
        elif texts == ["foreach", "(", "{"] and not _has(statement[1].inside, "&"):
            self._loop(statement, doubt)
        elif texts[0] == "return":
            return  # Spryker reads the variable
        elif _has(statement, _JOBS) or texts[0] in _INCLUDES:
            self._change_unknown(first)
            self._forget(statement)
        else:
            self._follow(statement)

    def _add_all(self, array: Any, at: Token, doubt: str) -> None:
        for each in array.values() if isinstance(array, dict) else [array]:
            if isinstance(each, dict):
                self._jobs.append(JenkinsJob(each, doubt))
            else:
                self.unread[str(self._undetermined(at))] = None

    def _change_unknown(self, at: Token) -> None:
        self.unread[str(self._undetermined(at))] = None
        for job in self._jobs if at.text not in _INCLUDES else ():
            job.doubt = job.doubt or f"the code at {Where(self.path, at.line)} may change it"

    def _run_perhaps(self, statement: list[Token], doubt: str) -> None:
        """Blocks of which it is not known whether they run, or how often."""
        doubt = doubt or str(self._undetermined(statement[0]))
        for block in (token for token in statement if token.text == "{"):
            before = dict(self._variables)
            self._run(block.inside, doubt)
            for name, value in self._variables.items():
                if value is not before.get(name):
                    self._variables[name] = self._undetermined(statement[0])

    def _loop(self, statement: list[Token], doubt: str) -> None:
        source, *targets = split(statement[1].inside, "as", "=>")
        array, names = self._expression(source), [each[0].text for each in targets if each]
        if not isinstance(array, dict) or not names or any(name[0] != "$" for name in names):
            self._forget([token for each in targets for token in each])
            self._run_perhaps(statement, doubt)
            return
        if _jumps(statement):
            doubt = doubt or str(self._undetermined(statement[0]))
        for key, value in array.items() if self._steps <= _MAX_STEPS else ():
            self._variables.update(zip(reversed(names), (value, key), strict=False))
            self._run(statement[2].inside, doubt)

    def _conditional(self, tokens: list[Token]) -> Any:
        """Also the two ways in which a project asks for all of its stores."""
        code = "".join(token.text for token in _outside_functions(tokens))
        if self.stores and tokens[0].text in _INCLUDES and code[:-1].endswith("Shared/stores.php"):
            return {name: self._undetermined(tokens[0]) for name in self.stores}
        if self.stores and code.rpartition("\\")[2] == "Store::getInstance(->getAllowedStores(":
            return dict(enumerate(self.stores))
        return super()._conditional(tokens)


def _jumps(tokens: list[Token]) -> bool:
    return any(token.text in _JUMPS for token in _outside_functions(tokens))


def _extends_jobs(statement: list[Token]) -> bool:
    if [token.text for token in statement] != [_JOBS, "=", "array_merge", "("]:
        return False
    return [token.text for token in statement[3].inside[:2]] == [_JOBS, ","]


def _has(tokens: list[Token], text: str) -> bool:
    return any(token.text == text or _has(token.inside, text) for token in tokens)


def _outside_functions(tokens: list[Token]) -> Iterator[Token]:
    for statement in statements(tokens):
        for token in statement:
            if token.text == "function":
                break
            yield token
            yield from _outside_functions(token.inside)
