"""The conventions that let a chapter read and run in JupyterLab as well as in the built book.

Each rule takes a notebook's cells, and yields the text that breaks it.
"""

import ast
import dis
import inspect
import itertools
import re

from IPython.core.inputtransformer2 import TransformerManager

RULES = []
ASSERT = re.compile(r"^[^#\n]*?(?<![\w\"'])(assert\b|assert_\w+\()", re.M)
CAPTION = re.compile(r"\*[^*\s].*\*|_\S.*_", re.S)
# A directive, a role or a target.
MYST = re.compile(r"^[> ]*(:::|(```|~~~)+\s*\{).*|\{[a-z][\w:-]*\}`|^\([\w-]+\)=\s*$", re.M)
MOST_WORDS, LONGEST_LABEL = 5500, 60


def rule(function):
    RULES.append(function)
    return function


def code(cells):
    return [cell for cell in cells if cell.cell_type == "code"]


def texts(cells):
    return [cell.source for cell in cells if cell.cell_type == "markdown"]


def tags(cell):
    return set(cell.metadata.get("tags", []))


def first_line(cell):
    return cell.source.partition("\n")[0]


def where(cell):
    return f"[{cell.execution_count}] {first_line(cell)}"


def python(cell):
    return TransformerManager().transform_cell(cell.source)


def is_folded(cell):
    return bool({"hide-cell", "hide-input"} & tags(cell))


def is_check(cell):
    return "raises-exception" in tags(cell) or first_line(cell).startswith("# Check")


def figures(cell):
    """The kind of each figure among the cell's outputs."""
    data = [output.get("data", {}) for output in cell.get("outputs", [])]
    images = ["image" for entry in data if any(kind.startswith("image/") for kind in entry)]
    return images + ["slider" for entry in data if "eqref-slider" in entry.get("text/html", "")]


@rule
def plain_markdown(cells):
    """Outside the built book, MyST shows as raw text."""
    for text in texts(cells):
        yield from (match[0] for match in MYST.finditer(text))


@rule
def quoted_displays_stand_on_one_line(cells):
    """Over several lines, JupyterLab prints each > in the formula."""
    for text in texts(cells):
        lines = [">", *(line.strip() or ">" for line in text.splitlines()), ">"]
        for before, line, after in zip(lines, lines[1:], lines[2:]):
            if line.startswith(">") and "$$" in line:
                alone = re.fullmatch(r"> +\$\$((?!\$\$).)+\$\$", line) and before == after == ">"
                yield from [] if alone else [f"{before} {line}"]


@rule
def folded_text_is_in_one_cell(cells):
    """JupyterLab closes <details> at the cell's end, and Sphinx cannot close it past a heading."""
    for text in texts(cells):
        for section in re.split(r"^#+ ", re.sub(r"```.*?```", "", text, flags=re.S), flags=re.M):
            if section.count("<details") != section.count("</details>"):
                yield f"not closed: {section[:80]}"
        yield from re.findall(r"</summary>(?! *\n[> ]*\n)\s*.*", text)  # or it is not Markdown


@rule
def short_enough(cells):
    if (words := len(" ".join(texts(cells)).split())) > MOST_WORDS:
        yield f"{words} words"


MARKDOWN_RULES = RULES.copy()  # these hold for the .md pages too


@rule
def first_cell_holds_the_imports(cells):
    first = code(cells)[0]
    if is_folded(first) or not re.search(r"^from eqref.book import .*claims", first.source, re.M):
        yield where(first)


@rule
def folded_cells_begin_with_their_label(cells):
    """The built book shows the label of a folded cell, and JupyterLab its first line."""
    for cell in code(cells):
        label = cell.metadata.get("mystnb", {}).get("code_prompt_show")
        hidden = cell.metadata.get("jupyter", {}).get("source_hidden", False)
        if hidden != is_folded(cell) or (hidden and first_line(cell) != f"# {label}"):
            yield where(cell)


@rule
def only_checks_assert(cells):
    for cell in code(cells):
        if not is_check(cell) and ASSERT.search(cell.source):
            yield where(cell)


@rule
def checks_are_tagged_and_wholly_claims(cells):
    """With these tags Run All goes on past a failed check, and nbval still reports it."""
    checks = [cell for cell in code(cells) if is_check(cell)]
    yield from [] if checks else ["no check"]
    for cell in checks:
        if tags(cell) != {"hide-cell", "raises-exception"} or "NBVAL" in cell.source:
            yield f"tags: {where(cell)}"
        if not first_line(cell).startswith("# Check") or len(first_line(cell)) > LONGEST_LABEL + 2:
            yield f"label: {where(cell)}"
        heads = [ast.unparse(node).partition("\n")[0] for node in ast.parse(python(cell)).body]
        if heads != ["with claims():"] or not ASSERT.search(cell.source):
            yield f"not one block of claims: {where(cell)}"


def globals_read(function):
    found = {op.argval for op in dis.get_instructions(function) if op.opname == "LOAD_GLOBAL"}
    return found.union(*map(globals_read, filter(inspect.iscode, function.co_consts)))


def names(cell):
    """The names that a cell takes from others, and those it binds.

    Each bound name comes with the globals that its function reads when it is called later.
    """
    taken, inner, bound, pending = set(), set(), {}, set()
    for op in dis.get_instructions(compile(python(cell), "cell", "exec")):
        if op.opname == "LOAD_NAME" and op.argval not in bound:
            taken.add(op.argval)
        elif op.opname == "STORE_NAME":
            bound[op.argval], pending = pending, set()
        elif inspect.iscode(op.argval):
            inner |= globals_read(op.argval)
            if not re.fullmatch(r"<(\w+comp|genexpr)>", op.argval.co_name):
                pending |= globals_read(op.argval)
        elif op.opname == "POP_TOP":
            pending = set()
    return taken | (inner - bound.keys()), bound


@rule
def cells_use_only_what_they_may(cells):
    """A reader sees all that an open cell needs, and a failed check harms no later cell."""
    owner, reads = {}, {}
    for cell in code(cells):
        taken, bound = names(cell)
        reached = taken
        while more := set().union(*(reads.get(name, ()) for name in reached)) - reached:
            reached = reached | more
        for name in sorted((taken | (reached - bound.keys())) & owner.keys()):
            hidden = name in taken and is_folded(owner[name]) and not is_folded(cell)
            if hidden or is_check(owner[name]):
                yield f"{where(cell)} takes {name} from {where(owner[name])}"
        owner |= dict.fromkeys(bound, cell)
        reads |= bound


@rule
def figures_have_alt_text_and_a_caption(cells):
    for cell, after in itertools.zip_longest(cells, cells[1:]):
        if not figures(cell):
            continue
        alt = cell.metadata.get("mystnb", {}).get("image", {}).get("alt")
        if "image" in figures(cell) and not alt:  # a slider carries its own
            yield f"no alt text: {where(cell)}"
        if "hide-cell" in tags(cell):
            yield f"the figure is hidden: {where(cell)}"
        if not (after and texts([after]) and CAPTION.fullmatch(after.source.split("\n\n")[0])):
            yield f"no caption: {where(cell)}"


@rule
def committed_executed_and_clean(cells):
    for count, cell in enumerate(code(cells), 1):
        if cell.execution_count != count:
            yield f"not run in order: {where(cell)}"
        if re.search(r"\.\./|\b(eqref|problem|result)\._", cell.source):
            yield f"it must run alone: {where(cell)}"
        if any(out.output_type == "error" or out.get("name") == "stderr" for out in cell.outputs):
            yield f"an error or a warning: {where(cell)}"
