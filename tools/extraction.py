"""Finds the texts that operators read, in the form that `supervisor.translation` matches.

A text is any literal or f-string of two words or more in the modules that speak to operators, cut
into sentences. A single word counts where it is passed to `t` or `translate`, or is a label.
Docstrings, logs and errors for the command line are left out.
"""

import ast
import re
from collections.abc import Iterator
from itertools import count, product
from pathlib import Path

from supervisor.translation import PAGE
from supervisor.translation.phrasebook import HOLE, in_words, sentences

ROOT = Path(__file__).parent.parent
# Whatever is not listed here is taken to speak to operators, so that a new module is not missed.
_FOR_INTEGRATORS = re.compile(
    r"supervisor/(commissioning|config|engineering|tables|translation)/"
    r"|supervisor/(cli/(?!commands/replay)|studies/(?!replay))"
    r"|supervisor/callout/(destinations|urls)\.py"
    r"|supervisor/store/migrations/|supervisor/opcua/(exports/|space/units|protocol/wire)"
    r"|drivers/(address|registers|config|devices|factory|(polling|opcua)/probe)\.py"
)
_UNSEEN_CALLS = re.compile(
    r"(log|logger|logging|re)\.\w+|.*\.(execute|executemany|exec_driver_sql|strftime)"
    r"|InputError|RunError|typer\.\w+|print|.*create_task|.*Thread|.*MetricFamily|_metric"
)
_SQL = re.compile(r"\s*(SELECT|INSERT|UPDATE|DELETE|PRAGMA|CREATE|BEGIN|VACUUM|SET|WHERE|AND)\b")
_LABELLED = {"Role", "Output", "Setpoint", "Calculation", "Declaration"}
_CALL_IN_MARKUP = re.compile(r'\bt\(\s*"((?:[^"\\]|\\.)*)"')
_MARKED_ELEMENT = re.compile(r'data-t>([^<]+)<?|(?:placeholder|aria-label)="([^"{]+)"')
_TEXT, _NUMBER = "\0", "\1"

Key = tuple[str | None, str]  # the context and the English


def extract() -> dict[Key, str]:
    """Every text, with the file that it is first found in."""
    found: dict[Key, str] = {}
    for path in sorted([*ROOT.glob("supervisor/**/*"), *ROOT.glob("drivers/**/*")]):
        name = path.relative_to(ROOT).as_posix()
        ours = path.suffix in (".py", ".js", ".html") and ".min." not in name
        if ours and not _FOR_INTEGRATORS.match(name):
            for key in _in_file(path):
                found.setdefault(key, name)
    return found


def _in_file(path: Path) -> Iterator[Key]:
    source = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        yield from ((None, text) for text in in_python(source))
    elif "static" in path.parts[len(ROOT.parts) :]:
        yield from ((PAGE, text) for text in _CALL_IN_MARKUP.findall(source))
        if path.suffix == ".html":
            yield from ((PAGE, (a or b).strip()) for a, b in _MARKED_ELEMENT.findall(source))
    elif path.suffix == ".html":
        for text in _CALL_IN_MARKUP.findall(source):
            yield from ((None, each) for each in entries_of(text, least_words=1))


def entries_of(text: str, least_words: int = 2) -> Iterator[str]:
    """Its sentences, without full stops or the commas that join them on, and holes numbered."""
    text = re.sub(r"\{\w*\}", _TEXT, re.sub(r"\{\w*:[^{}]+\}", _NUMBER, text))
    text = re.sub(f"{_TEXT}+", _TEXT, text)
    for line in text.split("\n"):
        for sentence in sentences(line.strip()):
            # A hole before a capital is a sentence of its own.
            entry = re.sub(rf"^({_TEXT} (?=[A-Z][a-z]* )|[,;:] )", "", sentence).rstrip(".:,; ")
            words = re.findall(r"(?<![\w./=`-])[A-Za-z]{2,}(?![\w/=])", entry)
            spaced = " " in entry and any(word[1:].islower() for word in words)
            if spaced or (
                least_words == 1 and any(word[1:].islower() for word in words if word != "pH")
            ):
                yield _numbered(entry)


def _numbered(entry: str) -> str:
    numbers = count()
    kinds = {_TEXT: "", _NUMBER: ":n"}
    return re.sub(f"[{_TEXT}{_NUMBER}]", lambda hole: f"{{{next(numbers)}{kinds[hole[0]]}}}", entry)


def in_python(source: str) -> list[str]:
    finder = _Finder(source)
    finder.visit(finder.tree)
    return [text for text in finder.found if not _SQL.match(text) and HOLE.sub("", text).strip()]


class _Finder(ast.NodeVisitor):
    def __init__(self, source: str) -> None:
        self.tree = ast.parse(source)
        self.found: list[str] = []
        self._scopes = [_assignments(self.tree.body)]

    def _take(self, node: ast.expr, least_words: int = 2) -> None:
        for text in self._spellings(node) or ():
            self.found += entries_of(text, least_words)

    def _spellings(self, node: ast.expr) -> list[str] | None:
        """Each text that a literal can be, and None for any other expression."""
        match node:
            case ast.Constant(str() as text):
                return [text]
            case ast.IfExp(_, body, orelse):
                one, other = self._spellings(body), self._spellings(orelse)
                return one + other if one and other else None
            case ast.JoinedStr(parts):
                return ["".join(each) for each in product(*map(self._part, parts))]
        return None

    def _part(self, part: ast.expr) -> list[str]:
        if not isinstance(part, ast.FormattedValue):
            return self._spellings(part) or []
        spec = ast.unparse(part.format_spec)[2:-1] if part.format_spec else ""
        if re.search("%[A-Za-z]", spec):
            return [re.sub("%[A-Za-z]", _NUMBER, re.sub("%[AaBb]", _TEXT, spec))]
        if spec:
            return [_NUMBER]
        # A choice of single words cannot be translated apart from its sentence.
        value = part.value
        if isinstance(value, ast.Name):
            value = self._scopes[-1].get(value.id, value)
        choices = self._spellings(value) if isinstance(value, ast.IfExp) else None
        return choices if choices and all(choices) else [_TEXT]

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> None:
        validates = any("validator" in ast.unparse(each) for each in node.decorator_list)
        if not (validates or node.name == "check_keys"):  # those speak to integrators
            self._scopes.append(_assignments(list(ast.walk(node))))
            for statement in node.body:
                self.visit(statement)
            self._scopes.pop()

    def visit_AsyncFunctionDef(self, node: ast.AsyncFunctionDef) -> None:
        self.visit_FunctionDef(node)

    def visit_Assign(self, node: ast.Assign) -> None:
        named = ast.unparse(node.targets[0]).endswith(("_LABELS", "_WORDS"))
        for label in node.value.values if named and isinstance(node.value, ast.Dict) else ():
            self._take(label, least_words=1)
        self.visit(node.value)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self.visit(node.value)

    def visit_Expr(self, node: ast.Expr) -> None:
        if not isinstance(node.value, ast.Constant):
            self.generic_visit(node)

    def visit_Assert(self, node: ast.Assert) -> None:
        pass

    def visit_Call(self, node: ast.Call) -> None:
        name = ast.unparse(node.func)
        if _UNSEEN_CALLS.fullmatch(name):
            return
        first = node.args[0] if node.args else None
        if first and name.rpartition(".")[2] in ("t", "_t", "translate", "Trend"):
            self._take(first, least_words=1)
        elif first and name in _LABELLED:
            first = self._scopes[0].get(first.id, first) if isinstance(first, ast.Name) else first
            names = self._spellings(first) if isinstance(first, ast.Constant) else None
            self.found += [in_words(each) for each in names or () if re.search("[a-z]{2}", each)]
        for keyword in node.keywords:
            if keyword.arg == "choices" and isinstance(keyword.value, ast.Tuple):
                for choice in keyword.value.elts:
                    self._take(choice, least_words=1)
        self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> None:
        self._take(node)

    def visit_JoinedStr(self, node: ast.JoinedStr) -> None:
        self._take(node)
        for part in node.values:
            if isinstance(part, ast.FormattedValue):
                self.visit(part.value)


def _assignments(nodes: list[ast.AST] | list[ast.stmt]) -> dict[str, ast.expr]:
    """The names that are assigned once, with their values."""
    found: dict[str, list[ast.expr]] = {}
    for node in nodes:
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            found.setdefault(node.targets[0].id, []).append(node.value)
    return {name: values[0] for name, values in found.items() if len(values) == 1}
