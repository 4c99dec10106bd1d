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
SAGA = plan_of(
    """
nodes:
  book: {use: work, catch: {full: "true"}, undo: {use: work}}
  sorry: {use: work, after: [book.full, book.error]}
  stay: {use: group, after: book, nodes: {room: {use: work}}, finally: {unlock: {use: work}}}
finally:
  first: {use: race, nodes: {soon: {use: work}, late: {use: work}}}
  tell: {use: work, after: first.soon}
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


def test_mermaid_shows_cases_undos_and_finally():
    assert pictures.mermaid(SAGA).splitlines()[1:] == [
        '  n_book["book<br>work (undo: work)"]',
        '  n_sorry["sorry<br>work"]',
        '  subgraph n_stay["stay: group"]',
        '    b2n_room["room<br>work"]',
        '    subgraph fb2n_["finally"]',
        '      fb2n_unlock["unlock<br>work"]',
        "    end",
        "    b2n_room ~~~ fb2n_",
        "  end",
        '  n_book -.->|"full"| n_sorry',
        '  n_book -.->|"error"| n_sorry',
        "  n_book --> n_stay",
        '  subgraph fn_["finally"]',
        '    subgraph fn_first["first: race"]',
        '      b0fn_soon["soon<br>work"]',
        '      b0fn_late["late<br>work"]',
        "    end",
        '    fn_tell["tell<br>work"]',
        '    fn_first -->|"soon"| fn_tell',
        "  end",
        "  n_sorry ~~~ fn_",
        "  n_stay ~~~ fn_",
    ]


def test_svg_shows_cases_undos_and_finally():
    picture = ElementTree.fromstring(pictures.svg(SAGA))
    texts = [element.text for element in picture.findall(".//{*}text")]

    assert {"main / stay", "main / finally.first", "unlock", "late", "full"} <= set(texts)
    assert (texts.count("undo"), texts.count("finally")) == (1, 2)
    assert len(picture.findall(".//{*}path[@stroke-dasharray]")) == 2


def test_the_frame_holds_just_the_finally_and_no_label_hides_another():
    drawing = lay_out(SAGA.graph)
    left, top, width, height = drawing.finally_box

    framed = [node.id for node in drawing.nodes if 0 < node.box[0] - left < width and 0 < node.box[1] - top < height]
    assert framed == ["finally.first", "finally.tell"]
    assert len({edge.label_at for edge in drawing.edges}) == len(drawing.edges)


@given(graphs())
def test_nodes_never_overlap_and_edges_point_down(nodes):
    drawing = lay_out(plan_of({"nodes": nodes}).program.graph)
    boxes = {node.id: node.box for node in drawing.nodes}

    assert all(boxes[edge.source][1] < boxes[edge.target][1] for edge in drawing.edges)
    assert all(one[1] != other[1] or abs(one[0] - other[0]) >= one[2] for one, other in combinations(boxes.values(), 2))
    assert all(0 <= x <= drawing.width - width for x, _, width, _ in boxes.values())
