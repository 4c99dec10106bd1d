"""Random graphs, and a rule for their statuses that is short enough to trust."""

from hypothesis import strategies as st

ITEMS = 2


def reference(nodes, fails):
    """Each node's status, given which calls fail. The nodes are in an order that respects their edges."""
    took = {}
    for id, node in nodes.items():
        edges = [edge.partition(".") for edge in node["after"]]
        live = [took[source] == slot if slot else took[source] not in ("error", None) for source, _, slot in edges]
        if (edges and not (all if node["join"] == "all" else any)(live)) or not node["if"]:
            took[id] = None
        else:
            took[id] = "error" if id in fails else str(node.get("with", {}).get("expr")).lower()
    return {id: {None: "skipped", "error": "failed"}.get(slot, "completed") for id, slot in took.items()}


@st.composite
def graphs(draw, depth=0, name="n"):
    nodes = {}
    for number in range(draw(st.integers(1, 3 if "x" in name else 8))):
        id = f"{name}{number}"
        slots = [
            f"{source}{slot}"
            for source, node in nodes.items()
            for slot in ("", ".error", *((".true", ".false") if node["use"] == "condition" else ()))
        ]
        node = {
            "use": draw(
                st.sampled_from(["work", "work", "condition", "delay", *(["foreach", "loop"] if depth else [])])
            ),
            "after": draw(st.lists(st.sampled_from(slots), max_size=3, unique=True)) if slots else [],
            "join": draw(st.sampled_from(["any", "any", "all"])),
            "if": draw(st.integers(0, 9)) < 9,
        }
        if node["use"] == "condition":
            node["with"] = {"expr": draw(st.booleans())}
        elif node["use"] in ("foreach", "loop"):
            each = {"items": list(range(ITEMS)), "concurrency": draw(st.integers(1, ITEMS))}
            node["with"] = each if node["use"] == "foreach" else {"until": f"index == {ITEMS - 1}"}
            node["nodes"] = draw(graphs(depth - 1, f"{id}x"))
        nodes[id] = node
    return nodes
