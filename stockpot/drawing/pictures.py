"""A recipe as Mermaid text or as an SVG picture."""

import re
from collections.abc import Iterator
from html import escape

from stockpot.drawing.layout import lay_out
from stockpot.language.plan import ERROR_SLOT, Graph, Program
from stockpot.values import clip

_DECISIONS = ("condition", "switch", "approval")
_TITLE_HEIGHT = 36


def mermaid(program: Program) -> str:
    lines = ["flowchart TD", *_mermaid_graph(program.graph, "n_", "  ")]
    for number, (id, trigger) in enumerate(program.triggers.items()):
        lines.append(f'  t{number}(["{_label(f"{id}: on {trigger.on}, run {trigger.run}")}"])')
    return "\n".join(lines) + "\n"


def _mermaid_graph(graph: Graph, prefix: str, indent: str) -> Iterator[str]:
    """Ids get a prefix, since `end` and some others are words of Mermaid's own."""
    for number, (id, node) in enumerate(graph.nodes.items()):
        label = f'"{_label(node.name)}<br>{_label(node.use)}"'
        if node.body:
            yield f"{indent}subgraph {prefix}{id}[{label.replace('<br>', ': ')}]"
            yield from _mermaid_graph(node.body, f"b{number}{prefix}", indent + "  ")
            yield f"{indent}end"
        else:
            yield f"{indent}{prefix}{id}{f'{{{label}}}' if node.use in _DECISIONS else f'[{label}]'}"
    for id, node in graph.nodes.items():
        for edge in node.after:
            arrow = ("-.->" if edge.slot == ERROR_SLOT else "-->") + (f'|"{_label(edge.slot)}"|' if edge.slot else "")
            yield f"{indent}{prefix}{edge.source} {arrow} {prefix}{id}"


def _label(text: str) -> str:
    return re.sub(r"[^\w .,?!()/-]", lambda found: f"#{ord(found[0])};", text)


def svg(program: Program) -> str:
    """The recipe, and under it the body of each loop."""
    parts, width, top = [], 320, 0
    for title, graph in _graphs(program.name, program.graph):
        drawing = lay_out(graph)
        parts.append(f'<g transform="translate(0 {top + _TITLE_HEIGHT})">{_text(16, -8, title, 15)}')
        for edge in drawing.edges:
            dashes = ' stroke-dasharray="4 4"' if edge.slot == ERROR_SLOT else ""
            parts.append(f'<path d="{edge.path}" fill="none" stroke="#777" marker-end="url(#arrow)"{dashes}/>')
            parts.append(_text(edge.label_at[0] + 6, edge.label_at[1], edge.slot or "", 11))
        for node in drawing.nodes:
            x, y, box_width, height = node.box
            parts.append(
                f'<rect x="{x}" y="{y}" width="{box_width}" height="{height}" rx="9" fill="#f6f5f2" stroke="#555"/>'
            )
            parts += [_text(x + 12, y + 25, clip(node.name, 24), 13), _text(x + 12, y + 44, clip(node.use, 28), 11)]
        parts.append("</g>")
        width, top = max(width, drawing.width), top + _TITLE_HEIGHT + drawing.height
    arrow = (
        '<marker id="arrow" markerWidth="8" markerHeight="8" refX="8" refY="4" orient="auto"><path d="M0,0 '
        '8,4 0,8z" fill="#777"/></marker>'
    )
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{top}" font-family="sans-serif">'
    return "\n".join([head, arrow, '<rect width="100%" height="100%" fill="#fff"/>', *filter(None, parts), "</svg>\n"])


def _graphs(title: str, graph: Graph) -> Iterator[tuple[str, Graph]]:
    yield title, graph
    for id, node in graph.nodes.items():
        if node.body:
            yield from _graphs(f"{title} / {id}", node.body)


def _text(x: int, y: int, text: str, size: int) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return text and f'<text x="{x}" y="{y}" font-size="{size}" fill="#222">{escape(printable)}</text>'
