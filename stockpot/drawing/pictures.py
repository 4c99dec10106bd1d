"""A recipe as Mermaid text or as an SVG picture."""

import re
from collections.abc import Iterator
from html import escape

from stockpot import api
from stockpot.drawing.layout import lay_out, undo_use
from stockpot.language import paths
from stockpot.language.plan import Graph, Program
from stockpot.values import clip

_DECISIONS = ("condition", "switch", "approval")
_TITLE_HEIGHT = 36
_HALO = ' stroke="#fff" stroke-width="4" paint-order="stroke"'
_DASHES = ' stroke-dasharray="4 4"'


def mermaid(program: Program) -> str:
    lines = ["flowchart TD", *_mermaid_graph(program.graph, "n_", "  ")]
    for number, (id, trigger) in enumerate(program.triggers.items()):
        lines.append(f'  t{number}(["{_label(f"{id}: on {trigger.on}, run {trigger.run}")}"])')
    return "\n".join(lines) + "\n"


def _mermaid_graph(graph: Graph, prefix: str, indent: str) -> Iterator[str]:
    """Ids get a prefix, since `end` and some others are words of Mermaid's own."""
    for number, (id, node) in enumerate(graph.nodes.items()):
        undo = f" (undo: {_label(use)})" if (use := undo_use(node)) else ""
        label = f'"{_label(node.name)}<br>{_label(node.use)}{undo}"'
        if node.body:
            yield f"{indent}subgraph {prefix}{id}[{label.replace('<br>', ': ')}]"
            yield from _mermaid_graph(node.body, f"b{number}{prefix}", indent + "  ")
            yield f"{indent}end"
        else:
            yield f"{indent}{prefix}{id}{f'{{{label}}}' if node.use in _DECISIONS else f'[{label}]'}"
    for id, node in graph.nodes.items():
        for edge in node.after:
            arrow = "-.->" if graph.nodes[edge.source].carries_error(edge.slot) else "-->"
            slot = f'|"{_label(edge.slot)}"|' if edge.slot else ""
            yield f"{indent}{prefix}{edge.source} {arrow}{slot} {prefix}{id}"
    if graph.last:
        yield f'{indent}subgraph f{prefix}["{paths.FINALLY}"]'
        yield from _mermaid_graph(graph.last, f"f{prefix}", indent + "  ")
        yield f"{indent}end"
        # Links that are not drawn, and only put it below the rest.
        yield from (f"{indent}{prefix}{id} ~~~ f{prefix}" for id in graph.ends)


def _label(text: str) -> str:
    return re.sub(r"[^\w .,?!()/-]", lambda found: f"#{ord(found[0])};", text)


def svg(program: Program) -> str:
    """The recipe, and under it the body of each loop, group and race."""
    parts, width, top = [], 320, 0
    for title, graph in _graphs(program.name, program.graph):
        drawing = lay_out(graph)
        parts.append(f'<g transform="translate(0 {top + _TITLE_HEIGHT})">{_text(16, -8, title, 15)}')
        if box := drawing.finally_box:
            parts += [_box(box, "none", _DASHES), _text(box[0] + 16, box[1] + 20, paths.FINALLY, 12)]
        for edge in drawing.edges:
            dashes = _DASHES if edge.carries_error else ""
            parts.append(f'<path d="{edge.path}" fill="none" stroke="#777" marker-end="url(#arrow)"{dashes}/>')
        for edge in drawing.edges:
            parts.append(_text(edge.label_at[0] + 6, edge.label_at[1], edge.slot or "", 11, _HALO))
        for node in drawing.nodes:
            parts += _svg_node(node)
        parts.append("</g>")
        width, top = max(width, drawing.width, 32 + 9 * len(title)), top + _TITLE_HEIGHT + drawing.height
    arrow = (
        '<marker id="arrow" markerWidth="8" markerHeight="8" refX="8" refY="4" orient="auto"><path d="M0,0 '
        '8,4 0,8z" fill="#777"/></marker>'
    )
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{top}" font-family="sans-serif">'
    return "\n".join([head, arrow, '<rect width="100%" height="100%" fill="#fff"/>', *filter(None, parts), "</svg>\n"])


def _graphs(title: str, graph: Graph) -> Iterator[tuple[str, Graph]]:
    yield title, graph
    last = {f"{paths.FINALLY}.{id}": node for id, node in graph.last.nodes.items()} if graph.last else {}
    for id, node in (graph.nodes | last).items():
        if node.body:
            yield from _graphs(f"{title} / {id}", node.body)


def _svg_node(node: api.DrawnNode) -> Iterator[str]:
    x, y, width, _ = node.box
    yield _box(node.box, "#f6f5f2")
    yield _text(x + 12, y + 25, clip(node.name, 24), 13)
    yield _text(x + 12, y + 44, clip(node.use, 28), 11)
    if node.undo:
        yield _box((x + width - 56, y - 9, 46, 18), "#fff")
        yield _text(x + width - 47, y + 4, paths.UNDO, 11)


def _box(box: tuple[int, int, int, int], fill: str, more: str = "") -> str:
    x, y, width, height = box
    return f'<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="9" fill="{fill}" stroke="#555"{more}/>'


def _text(x: int, y: int, text: str, size: int, more: str = "") -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return text and f'<text x="{x}" y="{y}" font-size="{size}" fill="#222"{more}>{escape(printable)}</text>'
