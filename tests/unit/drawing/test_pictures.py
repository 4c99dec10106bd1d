from itertools import combinations
from xml.etree import ElementTree

from hypothesis import given

from stockpot.drawing import pictures
from stockpot.drawing.layout import lay_out
from tests.support.graphs import graphs
from tests.support.recipes import plan_of

PROGRAM = plan_of(
    """
nodes:
  end: {use: condition, name: 'Say "hi" <b>', with: {expr: true}}
  each: {use: foreach, after: end.true, with: {items: []}, nodes: {end: {use: work}}}
  rescue: {use: work, after: each.error}
"""
).program


def test_mermaid():
    assert pictures.mermaid(PROGRAM).splitlines() == [
        "flowchart TD",
        '  n_end{"Say #34;hi#34; #60;b#62;<br>condition"}',
        '  subgraph n_each["each: foreach"]',
        '    b1n_end["end<br>work"]',
        "  end",
        '  n_rescue["rescue<br>work"]',
        '  n_end -->|"true"| n_each',
        '  n_each -.->|"error"| n_rescue',
    ]


def test_svg_is_well_formed_and_keeps_names_as_text():
    texts = [element.text for element in ElementTree.fromstring(pictures.svg(PROGRAM)).findall(".//{*}text")]

    assert {'Say "hi" <b>', "main / each", "true"} <= set(texts)


@given(graphs())
def test_nodes_never_overlap_and_edges_point_down(nodes):
    drawing = lay_out(plan_of({"nodes": nodes}).program.graph)
    boxes = {node.id: node.box for node in drawing.nodes}

    assert all(boxes[edge.source][1] < boxes[edge.target][1] for edge in drawing.edges)
    assert all(one[1] != other[1] or abs(one[0] - other[0]) >= one[2] for one, other in combinations(boxes.values(), 2))
    assert all(0 <= x <= drawing.width - width for x, _, width, _ in boxes.values())
